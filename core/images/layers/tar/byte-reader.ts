import { DavitError } from '../../../base/errors.ts';

export function badArchive(problem: string): DavitError {
  return new DavitError('InvalidArgument', `not a valid tar archive: ${problem}`);
}

/** Reads counted bytes from a stream of chunks. The source may reuse its buffer for the next chunk. */
export class ByteReader {
  readonly #source: AsyncIterator<Buffer>;
  #chunk: Buffer = Buffer.alloc(0);
  #offset = 0;

  constructor(source: AsyncIterable<Buffer>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /** The next bytes, if the current chunk holds them all. They last until the next call that waits. */
  takeIfHere(length: number): Buffer | undefined {
    if (length > this.#chunk.length - this.#offset) return undefined;
    this.#offset += length;
    return this.#chunk.subarray(this.#offset - length, this.#offset);
  }

  /** Hands over up to `length` bytes, in pieces that last only for the call. Returns how many there were. */
  async passUpTo(length: number, take?: (piece: Buffer, offset: number) => void): Promise<number> {
    let done = 0;
    while (done < length) {
      if (this.#offset === this.#chunk.length) {
        const next = await this.#source.next();
        if (next.done) break;
        this.#chunk = next.value;
        this.#offset = 0;
      }
      const count = Math.min(length - done, this.#chunk.length - this.#offset);
      take?.(this.#chunk.subarray(this.#offset, this.#offset + count), done);
      this.#offset += count;
      done += count;
    }
    return done;
  }

  async pass(length: number, take?: (piece: Buffer, offset: number) => void): Promise<void> {
    if ((await this.passUpTo(length, take)) < length) throw badArchive('it is cut short');
  }

  async drain(): Promise<void> {
    while (!(await this.#source.next()).done);
  }

  async read(length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    await this.pass(length, (piece, offset) => bytes.set(piece, offset));
    return bytes;
  }
}
