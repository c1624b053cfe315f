// Content-defined chunking with a gear hash: an edit moves only the cuts near it.
import { createHash } from 'node:crypto';

const MIN_BYTES = 16 * 1024;
const MAX_BYTES = 256 * 1024;
/** Sixteen bits, so a cut comes on average 64 KiB past the minimum. The top ones depend on the most bytes. */
const CUT_MASK = 0xffff0000 | 0;

/** Another table would keep stored files readable, but share no chunk with them. */
const GEAR = Int32Array.from({ length: 256 }, (_, byte) =>
  createHash('sha256').update(Uint8Array.of(byte)).digest().readInt32BE(),
);

function firstCut(data: Buffer): number {
  const end = Math.min(data.length, MAX_BYTES);
  for (let at = MIN_BYTES, hash = 0; at < end; at++) {
    hash = ((hash << 1) + (GEAR[data[at] as number] as number)) | 0;
    if ((hash & CUT_MASK) === 0) return at + 1;
  }
  return end;
}

/** The cuts do not depend on how the input is split into blocks. */
export async function* chunksOf(blocks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let pending = Buffer.alloc(0);
  function* drain(keep: number): Generator<Buffer> {
    while (pending.length > keep) {
      const cut = firstCut(pending);
      yield pending.subarray(0, cut);
      pending = pending.subarray(cut);
    }
  }
  for await (const block of blocks) {
    pending = Buffer.concat([pending, block]);
    yield* drain(MAX_BYTES);
  }
  yield* drain(0);
}
