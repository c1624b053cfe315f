const KEPT_BYTES = 256 * 1024;
/** Small writes are joined, so that what is kept cannot cost much more than its bytes. */
const MAX_CHUNKS = 256;

/** The end of what a plugin printed, over all its runs. */
export class Output {
  #chunks: Buffer[] = [];
  #size = 0;

  append(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size < 2 * KEPT_BYTES && this.#chunks.length < MAX_CHUNKS) return;
    const kept = Buffer.from(this.#bytes());
    this.#chunks = [kept];
    this.#size = kept.length;
  }

  lines(): string[] {
    const text = this.#bytes().toString();
    return text ? text.replace(/\n$/, '').split('\n') : [];
  }

  #bytes(): Buffer {
    return Buffer.concat(this.#chunks).subarray(-KEPT_BYTES);
  }
}
