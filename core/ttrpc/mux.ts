// NRI's multiplexer: several byte streams on one socket, in frames of id, length and payload.
import { Duplex } from 'node:stream';
import { DavitError } from '../base/errors.ts';
import { MAX_MESSAGE_BYTES, HEADER_BYTES as TTRPC_HEADER_BYTES } from './connection.ts';

const HEADER_BYTES = 8;
const MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + TTRPC_HEADER_BYTES;
/**
 * A Go peer fails on a frame larger than the buffer it reads into: 4096 bytes at the start of a message,
 * then whatever the message lacks. So a message goes as at most this much, then all the rest.
 */
const FIRST_FRAME_BYTES = 4096;
/** A Go peer hangs up when 256 frames are queued, and a call takes up to two. */
const MAX_CALLS = 100;

/**
 * Open every id in the tick that makes the multiplexer: frames for other ids are discarded.
 * Write one whole ttrpc message at a time. The socket and its streams close together, without an error event.
 */
export class Multiplexer {
  readonly #socket: Duplex;
  readonly #streams = new Map<number, Duplex>();
  readonly #full = new Set<number>();
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  #remaining = 0;
  #blockedWrites: (() => void)[] = [];

  constructor(socket: Duplex) {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => this.#unblock());
    socket.on('error', () => this.close()).on('end', () => this.close());
    socket.on('close', () => this.#endStreams());
    socket.resume();
  }

  open(id: number): Duplex {
    if (id === 0 || this.#streams.has(id))
      throw new DavitError('InvalidArgument', `stream ${id} is reserved or open`);
    const stream = new Duplex({
      allowHalfOpen: false,
      read: () => {
        if (this.#full.delete(id) && this.#full.size === 0) this.#socket.resume();
      },
      write: (message: Buffer, _encoding, done) => {
        if (this.#socket.destroyed || this.#socket.write(toFrames(id, message))) done();
        else this.#blockedWrites.push(done);
      },
      destroy: (error, done) => {
        this.close();
        done(error);
      },
    });
    this.#streams.set(id, stream);
    if (this.#socket.destroyed) stream.destroy();
    return Object.assign(stream, { maxCalls: MAX_CALLS });
  }

  close(): void {
    this.#socket.destroy();
  }

  #unblock(): void {
    for (const done of this.#blockedWrites.splice(0)) done();
  }

  #endStreams(): void {
    this.#unblock();
    for (const stream of this.#streams.values()) {
      if (stream.readableLength > 0) stream.push(null);
      else stream.destroy();
    }
  }

  // Payloads are passed on piece by piece; ttrpc puts its messages together anyway.
  #receive(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length && !this.#socket.destroyed) {
      if (this.#remaining > 0) {
        const piece = chunk.subarray(at, at + this.#remaining);
        at += piece.length;
        this.#remaining -= piece.length;
        this.#deliver(this.#header.readUInt32BE(0), piece);
        continue;
      }
      this.#header[this.#headerBytes++] = chunk[at++] as number;
      if (this.#headerBytes < HEADER_BYTES) continue;
      this.#headerBytes = 0;
      this.#remaining = this.#header.readUInt32BE(4);
      if (this.#remaining > MAX_FRAME_BYTES) this.close();
    }
  }

  #deliver(id: number, piece: Buffer): void {
    if (this.#streams.get(id)?.push(piece) !== false) return;
    this.#full.add(id);
    this.#socket.pause();
  }
}

function toFrames(id: number, message: Buffer): Buffer {
  const later = Math.ceil(Math.max(0, message.length - FIRST_FRAME_BYTES) / MAX_FRAME_BYTES);
  const frames = Buffer.allocUnsafe(message.length + (message.length ? 1 + later : 0) * HEADER_BYTES);
  for (let from = 0, to = 0; from < message.length; ) {
    const length = Math.min(message.length - from, from === 0 ? FIRST_FRAME_BYTES : MAX_FRAME_BYTES);
    frames.writeUInt32BE(id, to);
    frames.writeUInt32BE(length, to + 4);
    message.copy(frames, to + HEADER_BYTES, from, from + length);
    from += length;
    to += HEADER_BYTES + length;
  }
  return frames;
}
