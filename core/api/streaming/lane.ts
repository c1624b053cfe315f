import { Duplex } from 'node:stream';
import type { Link } from './link.ts';

/** Gives what carries `data` over the link, or nothing if the protocol has no way to say it. */
type Encode = (data: Buffer, last: boolean) => Buffer | string | undefined;

const NOTHING = Buffer.alloc(0);

/** One of the two-way streams that share a link: a SPDY stream or a WebSocket channel. */
export class Lane extends Duplex {
  readonly #link: Link;
  readonly #encode: Encode;
  #inputEnded = false;
  #wanted = (): void => {};

  constructor(link: Link, encode: Encode) {
    super({ highWaterMark: 64 * 1024 });
    this.#link = link;
    this.#encode = encode;
  }

  /** Takes input from the link, and resolves when there is room for more. */
  async deliver(data: Buffer): Promise<void> {
    if (this.#inputEnded || this.destroyed || data.length === 0 || this.push(data)) return;
    await new Promise<void>((resolve) => {
      this.#wanted = resolve;
    });
  }

  endInput(): void {
    if (!this.#inputEnded) this.push(null);
    this.#inputEnded = true;
  }

  /** Ends quietly on a reset too. */
  async *input(): AsyncGenerator<Buffer> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } catch {
      // The lane was destroyed.
    }
  }

  /** Resolves once the link has taken the data. Output for a lane that has ended is dropped. */
  send(data: Buffer | string): Promise<void> {
    if (!this.writable) return Promise.resolve();
    return new Promise((resolve) => this.write(data, () => resolve()));
  }

  /** Ends the output, and drops what input remains. */
  async finish(): Promise<void> {
    if (this.writable) await new Promise((resolve) => this.end(resolve));
    this.destroy();
  }

  override _read(): void {
    this.#wanted();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    this.#transmit(data, false, done);
  }

  override _final(done: () => void): void {
    this.#transmit(NOTHING, true, done);
  }

  override _destroy(_error: Error | null, done: () => void): void {
    this.#wanted();
    done();
  }

  #transmit(data: Buffer, last: boolean, done: () => void): void {
    const encoded = this.#encode(data, last);
    if (encoded === undefined) done();
    else void this.#link.send(encoded).then(done);
  }
}
