import { createHash, type Hash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { DavitError } from '../base/errors.ts';
import { parseDigest } from './digest.ts';

/** Network chunks are small, and each write is a trip to the thread pool. */
const BATCH_BYTES = 1024 * 1024;

export interface Expected {
  digest?: string;
  size?: number;
}

/** Appends to a file while hashing it. Await each call before the next. */
export class HashingWriter {
  readonly #path: string;
  readonly #file: FileHandle;
  #algorithm: string;
  #hash: Hash;
  #offset = 0;
  #batch: Uint8Array[] = [];
  #batchBytes = 0;
  #writing: Promise<void> = Promise.resolve();

  private constructor(path: string, file: FileHandle, algorithm: string) {
    this.#path = path;
    this.#file = file;
    this.#algorithm = algorithm;
    this.#hash = createHash(algorithm);
  }

  /** What the file already holds is hashed again, so nothing is trusted for having been there. */
  static async open(path: string, { digest }: Expected): Promise<HashingWriter> {
    const algorithm = digest ? parseDigest(digest).algorithm : 'sha256';
    const writer = new HashingWriter(path, await open(path, 'a', 0o600), algorithm);
    try {
      if ((await writer.#file.stat()).size > 0) await writer.#rehash(algorithm);
    } catch (error) {
      await writer.#file.close();
      throw error;
    }
    return writer;
  }

  get offset(): number {
    return this.#offset;
  }

  /** Of the bytes so far. */
  get digest(): string {
    return `${this.#algorithm}:${this.#hash.copy().digest('hex')}`;
  }

  /** Keeps `chunk` until it is written: do not reuse its memory. */
  async write(chunk: Uint8Array): Promise<void> {
    this.#hash.update(chunk);
    this.#offset += chunk.length;
    this.#batch.push(chunk);
    this.#batchBytes += chunk.length;
    if (this.#batchBytes >= BATCH_BYTES) await this.#startWrite();
  }

  async restart(): Promise<void> {
    await this.#flush();
    await this.#file.truncate(0);
    this.#hash = createHash(this.#algorithm);
    this.#offset = 0;
  }

  /** Returns the digest once the bytes are as expected and on disk. FailedPrecondition if they differ. */
  async verify({ digest, size }: Expected): Promise<string> {
    await this.#flush();
    if (size !== undefined && size !== this.#offset) {
      throw new DavitError('FailedPrecondition', `unexpected size: got ${this.#offset} bytes, not ${size}`);
    }
    const algorithm = digest ? parseDigest(digest).algorithm : this.#algorithm;
    if (algorithm !== this.#algorithm) await this.#rehash(algorithm);
    if (digest && digest !== this.digest) {
      throw new DavitError('FailedPrecondition', `unexpected digest: got ${this.digest}, not ${digest}`);
    }
    await this.#file.datasync();
    return this.digest;
  }

  async close(): Promise<void> {
    // Bytes that could not be written are simply absent when the file is next opened.
    await this.#flush().catch(() => {});
    await this.#file.close();
  }

  /** Waits only for the previous batch, so that writing overlaps receiving and hashing. */
  async #startWrite(): Promise<void> {
    await this.#writing;
    if (this.#batchBytes === 0) return;
    this.#writing = this.#append(this.#batch, this.#batchBytes);
    this.#writing.catch(() => {});
    this.#batch = [];
    this.#batchBytes = 0;
  }

  async #append(batch: Uint8Array[], length: number): Promise<void> {
    const { bytesWritten } = await this.#file.writev(batch);
    // A filling disk first shows as a short write; the rest then fails with the reason.
    if (bytesWritten < length) await this.#file.appendFile(Buffer.concat(batch).subarray(bytesWritten));
  }

  async #flush(): Promise<void> {
    await this.#startWrite();
    await this.#writing;
  }

  async #rehash(algorithm: string): Promise<void> {
    this.#algorithm = algorithm;
    this.#hash = createHash(algorithm);
    this.#offset = 0;
    for await (const chunk of createReadStream(this.#path, { highWaterMark: BATCH_BYTES })) {
      this.#hash.update(chunk);
      this.#offset += chunk.length;
    }
  }
}
