import { HeaderReader, type Headers, malformed, words } from './headers.ts';

export type Frame =
  | { kind: 'open'; id: number; headers: Headers; last: boolean }
  | { kind: 'data'; id: number; data: Buffer; last: boolean }
  | { kind: 'reset' | 'ping'; id: number };

export const Control = { open: 1, reply: 2, reset: 3, ping: 6, goAway: 7, headers: 8 } as const;
const CONTROL_BYTES_LIMIT = 16 * 1024;
const HEAD_BYTES = 8;
const CONTROL_BIT = 0x80;
const CONTROL_V3 = 0x8003;
const FIN = 1;
const ID_MASK = 0x7fffffff;
const NOTHING: Buffer = Buffer.alloc(0);
/** The bytes of fixed fields, which come before any header block. */
const FIXED_BYTES: Record<number, number> = {
  [Control.open]: 10,
  [Control.reply]: 4,
  [Control.reset]: 8,
  [Control.ping]: 4,
  [Control.headers]: 4,
};

export function controlFrame(type: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([words((CONTROL_V3 << 16) | type, body.length), body]);
}

/** `data` must be under 16 MiB. */
export function dataFrame(id: number, data: Buffer, last = false): Buffer {
  return Buffer.concat([words(id, ((last ? FIN : 0) << 24) | data.length), data]);
}

/** Parses what a client sends. Data is passed on as it arrives, so at most one control frame is held. */
export class FrameReader {
  readonly #headers = new HeaderReader();
  #held = NOTHING;
  #data: { id: number; remaining: number; last: boolean } | undefined;

  /** Throws InvalidArgument, after which the connection is of no use. */
  *read(chunk: Buffer): Generator<Frame> {
    let bytes = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (;;) {
      if (this.#data) {
        const { id, remaining, last } = this.#data;
        const data = bytes.subarray(0, remaining);
        const complete = data.length === remaining;
        bytes = bytes.subarray(data.length);
        this.#data = complete ? undefined : { id, remaining: remaining - data.length, last };
        if (complete || data.length > 0) yield { kind: 'data', id, data, last: last && complete };
      }
      if (bytes.length < HEAD_BYTES) break;
      const last = (bytes.readUInt8(4) & FIN) !== 0;
      const length = bytes.readUIntBE(5, 3);
      if (!(bytes.readUInt8(0) & CONTROL_BIT)) {
        this.#data = { id: bytes.readUInt32BE(0), remaining: length, last };
        bytes = bytes.subarray(HEAD_BYTES);
        continue;
      }
      if (bytes.readUInt16BE(0) !== CONTROL_V3) throw malformed('the version is not 3');
      if (length > CONTROL_BYTES_LIMIT)
        throw malformed(`a control frame is over ${CONTROL_BYTES_LIMIT} bytes`);
      if (bytes.length < HEAD_BYTES + length) break;
      yield* this.#control(bytes.readUInt16BE(2), bytes.subarray(HEAD_BYTES, HEAD_BYTES + length), last);
      bytes = bytes.subarray(HEAD_BYTES + length);
    }
    this.#held = bytes;
  }

  *#control(type: number, body: Buffer, last: boolean): Generator<Frame> {
    const fixed = FIXED_BYTES[type];
    // Settings and windows mean nothing to Kubernetes' clients, and a close follows their GOAWAY.
    if (fixed === undefined) return;
    if (body.length < fixed) throw malformed(`a control frame of type ${type} is cut short`);
    const id = body.readUInt32BE(0) & ID_MASK;
    if (type === Control.ping) yield { kind: 'ping', id: body.readUInt32BE(0) };
    else if (type === Control.reset) yield { kind: 'reset', id };
    else {
      // Even an unwanted block is read, because later ones refer back to it.
      const headers = this.#headers.read(body.subarray(fixed));
      if (type === Control.open) yield { kind: 'open', id, headers, last };
      else if (last) yield { kind: 'data', id, data: NOTHING, last };
    }
  }
}
