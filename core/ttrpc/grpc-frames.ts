// gRPC's framing of messages within one HTTP/2 stream: a flag for compression, a length, the bytes.
import { DavitError, messageOf } from '../base/errors.ts';

const MAX_MESSAGE_BYTES = 16 << 20;
const HEADER_BYTES = 5;

function checkSize(length: number): void {
  if (length <= MAX_MESSAGE_BYTES) return;
  throw new DavitError(
    'ResourceExhausted',
    `a message has ${length} bytes; the limit is ${MAX_MESSAGE_BYTES}`,
  );
}

export function frameMessage(message: Uint8Array): Buffer {
  checkSize(message.length);
  const frame = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  frame[0] = 0;
  frame.writeUInt32BE(message.length, 1);
  frame.set(message, HEADER_BYTES);
  return frame;
}

/** The message that a whole frame holds. `encoding` is the call's `grpc-encoding`. */
export async function unframeMessage(frame: Uint8Array, encoding = 'identity'): Promise<Uint8Array> {
  const body = frame.subarray(HEADER_BYTES);
  if (frame[0] === 0) return body;
  if (encoding !== 'gzip' && encoding !== 'deflate')
    throw new DavitError('Unimplemented', `messages compressed as ${encoding} are not supported; use gzip`);
  const { unzip } = await import('node:zlib');
  return new Promise((resolve, reject) =>
    unzip(body, { maxOutputLength: MAX_MESSAGE_BYTES }, (cause, message) => {
      if (!cause) return resolve(message);
      const code = cause instanceof RangeError ? 'ResourceExhausted' : 'InvalidArgument';
      reject(new DavitError(code, `cannot inflate a message: ${messageOf(cause)}`, { cause }));
    }),
  );
}

/** Cuts a stream's chunks into whole frames. */
export class FrameSplitter {
  #chunks: Buffer[] = [];
  #held = 0;
  #wanted = HEADER_BYTES;

  get midFrame(): boolean {
    return this.#held > 0;
  }

  /** Throws as soon as a frame announces too much. */
  *split(chunk: Buffer): Generator<Buffer> {
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    while (this.#held >= this.#wanted) {
      const bytes = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
      const length = bytes.readUInt32BE(1);
      checkSize(length);
      const end = HEADER_BYTES + length;
      const whole = bytes.length >= end;
      const rest = whole ? bytes.subarray(end) : bytes;
      this.#chunks = rest.length > 0 ? [rest] : [];
      this.#held = rest.length;
      this.#wanted = whole ? HEADER_BYTES : end;
      if (whole) yield bytes.subarray(0, end);
    }
  }
}
