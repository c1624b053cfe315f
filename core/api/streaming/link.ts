import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

const IDLE_LIMIT_MS = 4 * 60 * 60 * 1000;
const LINGER_MS = 60_000;
const HEARTBEAT_MS = 1000;

/** An upgraded connection: bytes on the socket itself, or a WebSocket's messages. */
export class Link {
  /** Sends something that the client ignores. */
  heartbeat: (() => void) | undefined;
  readonly #socket: Socket;
  readonly #stream: Duplex;
  readonly #gone = new AbortController();

  constructor(socket: Socket, stream: Duplex = socket) {
    this.#socket = socket;
    this.#stream = stream;
    stream.on('error', () => socket.destroy());
    socket.setNoDelay().setTimeout(IDLE_LIMIT_MS, () => socket.destroy());
    socket.once('close', () => this.#gone.abort());
  }

  get signal(): AbortSignal {
    return this.#gone.signal;
  }

  onGone(listener: () => void): void {
    if (this.signal.aborted) listener();
    else this.signal.addEventListener('abort', listener);
  }

  /** Reads at the pace of `handle`. If that throws, the client is cut off. */
  async receive(handle: (chunk: Buffer) => Promise<void>): Promise<void> {
    let handling = false;
    // While input is held up, only a write can tell that the client has left, or tell it that we have not.
    const timer = setInterval(() => {
      if (handling && this.#socket.writableLength === 0) this.heartbeat?.();
    }, HEARTBEAT_MS);
    this.onGone(() => clearInterval(timer));
    try {
      for await (const chunk of this.#stream as AsyncIterable<Buffer | string>) {
        if (this.#stream.writableEnded) continue;
        handling = true;
        await handle(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
        handling = false;
      }
    } catch {
      // A broken connection and a broken protocol end alike: nobody is left to tell.
    }
    this.#socket.destroy();
  }

  /** Resolves once the kernel has the data, or the client has left. */
  send(data: Buffer | string): Promise<void> {
    if (!this.#stream.writable) return Promise.resolve();
    return new Promise((resolve) => this.#stream.write(data, () => resolve()));
  }

  /** Reading goes on until the client closes: unread input would reset the connection and lose output. */
  close(): void {
    this.#stream.end();
    this.#socket.setTimeout(LINGER_MS);
  }
}
