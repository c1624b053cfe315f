// A client's side of SPDY, with one real zlib stream for its headers.
import { constants, createDeflate } from 'node:zlib';
import { DICTIONARY } from '../../core/api/streaming/spdy/dictionary.ts';
import { Control, controlFrame } from '../../core/api/streaming/spdy/frames.ts';
import { words } from '../../core/api/streaming/spdy/headers.ts';

export function headerBlock(headers) {
  const texts = Object.entries(headers)
    .flat()
    .map((text) => Buffer.from(String(text)));
  return Buffer.concat([words(texts.length / 2), ...texts.flatMap((text) => [words(text.length), text])]);
}

/** Gives a function that makes one connection's SYN_STREAM frames, from header blocks. */
export function streamOpener() {
  const deflate = createDeflate({
    dictionary: DICTIONARY,
    flush: constants.Z_SYNC_FLUSH,
    chunkSize: 1 << 16,
  });
  return async (id, block) => {
    await new Promise((resolve) => deflate.write(block, resolve));
    return controlFrame(Control.open, words(id, 0), Buffer.alloc(2), deflate.read());
  };
}
