// Each direction's header blocks form one zlib stream, flushed after every block. So a block can be inflated
// by itself, given the text before it, and a connection holds no zlib state.
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { DavitError, messageOf } from '../../../base/errors.ts';
import { DICTIONARY, DICTIONARY_ID } from './dictionary.ts';

export type Headers = Map<string, string>;

const HEADER_BYTES_LIMIT = 16 * 1024;
const HEADER_COUNT_LIMIT = 100;
const WINDOW_BYTES = 32 * 1024;
const ZLIB_WITH_DICTIONARY = Buffer.from(`78bb${DICTIONARY_ID.toString(16)}`, 'hex');
const HAS_DICTIONARY = 0x20;
const finishFlush = constants.Z_SYNC_FLUSH;

export function malformed(problem: string): DavitError {
  return new DavitError('InvalidArgument', `malformed SPDY: ${problem}`);
}

export function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value >>> 0, index * 4);
  return bytes;
}

function parseBlock(block: Buffer): Headers {
  let offset = 0;
  const take = (length: number): Buffer => {
    if (length > block.length - offset) throw malformed('a header block is cut short');
    offset += length;
    return block.subarray(offset - length, offset);
  };
  const text = (): string => take(take(4).readUInt32BE()).toString();
  const count = take(4).readUInt32BE();
  if (count > HEADER_COUNT_LIMIT) throw malformed(`more than ${HEADER_COUNT_LIMIT} headers`);
  return new Map(Array.from({ length: count }, () => [text().toLowerCase(), text()]));
}

export class HeaderReader {
  #window: Buffer | undefined;

  read(compressed: Buffer): Headers {
    const dictionary = this.#window ?? DICTIONARY;
    const zlibHeader = (compressed[1] ?? 0) & HAS_DICTIONARY ? ZLIB_WITH_DICTIONARY.length : 2;
    let block: Buffer;
    try {
      block = inflateRawSync(compressed.subarray(this.#window ? 0 : zlibHeader), {
        dictionary,
        finishFlush,
        maxOutputLength: HEADER_BYTES_LIMIT,
      });
    } catch (error) {
      throw malformed(`a header block does not inflate: ${messageOf(error)}`);
    }
    this.#window = Buffer.concat([dictionary, block]).subarray(-WINDOW_BYTES);
    return parseBlock(block);
  }
}

/** The header block of a reply. Kubernetes' protocols put nothing in it. */
export function emptyHeaders(isFirst: boolean): Buffer {
  const block = deflateRawSync(words(0), { finishFlush });
  return isFirst ? Buffer.concat([ZLIB_WITH_DICTIONARY, block]) : block;
}
