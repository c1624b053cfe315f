import type { Duplex } from 'node:stream';
import { DavitError } from '../base/errors.ts';

export const REQUEST = 1;
export const RESPONSE = 2;
export const DATA = 3;
/** davit's addition, sent for streaming calls only: the client has given up. Go servers skip unknown types. */
export const CANCEL = 0x80;

export const REMOTE_CLOSED = 1;
export const REMOTE_OPEN = 2;
export const NO_DATA = 4;

export const HEADER_BYTES = 10;
export const MAX_MESSAGE_BYTES = 4 << 20;
const MAX_UNSENT_BYTES = 128 << 20;
const PROBE_MS = 1000;
const EMPTY = Buffer.alloc(0);

export interface Frame {
  id: number;
  type: number;
  flags: number;
  body: Uint8Array;
}

interface Receiver {
  frame(frame: Frame): void;
  /** A message over the size limit, whose body is skipped. */
  oversized(id: number, error: DavitError): void;
  closed(error: DavitError): void;
}

function tooLarge(length: number): DavitError {
  return new DavitError(
    'ResourceExhausted',
    `a message of ${length} bytes is over ttrpc's limit of ${MAX_MESSAGE_BYTES}`,
  );
}

/** ttrpc's framing over a byte stream. Each frame is exactly one write, which the multiplexer relies on. */
export class Connection {
  readonly #duplex: Duplex;
  readonly #receiver: Receiver;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = HEADER_BYTES;
  #skipping = 0;
  #holds = 0;
  #probe: NodeJS.Timeout | undefined;
  #drain: { promise: Promise<void>; resolve: () => void } | undefined;
  #error: DavitError | undefined;

  constructor(duplex: Duplex, receiver: Receiver) {
    this.#duplex = duplex;
    this.#receiver = receiver;
    duplex.on('data', (chunk: Buffer) => this.#receive(chunk));
    duplex.on('drain', () => this.#drained());
    duplex.on('error', (cause) => this.close(cause));
    duplex.on('end', () => this.close()).on('close', () => this.close());
    duplex.resume();
    if (duplex.destroyed) queueMicrotask(() => this.close());
  }

  /** Why the connection closed, once it has. */
  get error(): DavitError | undefined {
    return this.#error;
  }

  /** Throws if the body is too large. Does nothing once the connection has closed. */
  send(id: number, type: number, flags: number, body: Uint8Array = EMPTY): void {
    if (body.length > MAX_MESSAGE_BYTES) throw tooLarge(body.length);
    if (this.#error) return;
    const frame = Buffer.allocUnsafe(HEADER_BYTES + body.length);
    frame.writeUInt32BE(body.length, 0);
    frame.writeUInt32BE(id, 4);
    frame[8] = type;
    frame[9] = flags;
    frame.set(body, HEADER_BYTES);
    if (!this.#duplex.write(frame) && this.#duplex.writableLength > MAX_UNSENT_BYTES) {
      this.close(new Error('the peer has stopped reading'));
    }
  }

  /** Settles when there is room to send more, or the connection closes. */
  writable(): Promise<void> | undefined {
    if (this.#error || !this.#duplex.writableNeedDrain) return undefined;
    if (!this.#drain) {
      let resolve = (): void => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#drain = { promise, resolve };
    }
    return this.#drain.promise;
  }

  /** Stops reading until `release`. ttrpc has no flow control per call, so this delays the others too. */
  hold(): void {
    if (this.#holds++ > 0 || this.#error) return;
    this.#duplex.pause();
    // A paused socket cannot see its peer leave, but an empty write to it fails.
    this.#probe = setInterval(
      () => this.#duplex.writableLength || this.#duplex.write(EMPTY),
      PROBE_MS,
    ).unref();
  }

  release(): void {
    if (--this.#holds > 0) return;
    clearInterval(this.#probe);
    this.#duplex.resume();
  }

  close(cause?: Error): void {
    if (this.#error) return;
    this.#error = new DavitError('Unavailable', `the connection closed${cause ? `: ${cause.message}` : ''}`, {
      cause,
    });
    this.#chunks = [];
    clearInterval(this.#probe);
    this.#duplex.destroy();
    this.#receiver.closed(this.#error);
    this.#drained();
  }

  #drained(): void {
    this.#drain?.resolve();
    this.#drain = undefined;
  }

  #receive(chunk: Buffer): void {
    const skipped = Math.min(this.#skipping, chunk.length);
    this.#skipping -= skipped;
    if (skipped === chunk.length) return;
    this.#chunks.push(skipped ? chunk.subarray(skipped) : chunk);
    this.#buffered += chunk.length - skipped;
    if (this.#buffered < this.#needed) return;
    const bytes = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
    const [frames, used] = this.#split(bytes);
    this.#buffered = bytes.length - used;
    this.#chunks = this.#buffered ? [bytes.subarray(used)] : [];
    for (const frame of frames) {
      if (this.#error) return;
      if ('body' in frame) this.#receiver.frame(frame);
      else this.#receiver.oversized(frame.id, tooLarge(frame.length));
    }
  }

  #split(bytes: Buffer): [frames: (Frame | { id: number; length: number })[], used: number] {
    const frames: (Frame | { id: number; length: number })[] = [];
    let at = 0;
    this.#needed = HEADER_BYTES;
    while (bytes.length - at >= HEADER_BYTES) {
      const length = bytes.readUInt32BE(at);
      const id = bytes.readUInt32BE(at + 4);
      const end = at + HEADER_BYTES + length;
      if (length > MAX_MESSAGE_BYTES) {
        frames.push({ id, length });
        this.#skipping = Math.max(0, end - bytes.length);
      } else if (end > bytes.length) {
        this.#needed = HEADER_BYTES + length;
        break;
      } else {
        const body = bytes.subarray(at + HEADER_BYTES, end);
        frames.push({ id, type: bytes[at + 8] as number, flags: bytes[at + 9] as number, body });
      }
      at = Math.min(end, bytes.length);
    }
    return [frames, at];
  }
}
