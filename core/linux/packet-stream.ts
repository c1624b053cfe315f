import { Duplex } from 'node:stream';
import { cFunction, check, closeFd, failedWith, fcntl } from './libc.ts';
import { type Watch, whenReady } from './readiness.ts';

const MSG_NOSIGNAL = 0x4000;
const SHUT_WR = 1;
const F_DUPFD_CLOEXEC = 1030;

const recv = cFunction('long recv(int fd, void *buffer, size_t length, int flags)');
const send = cFunction('long send(int fd, void *buffer, size_t length, int flags)');
const shutdown = cFunction('int shutdown(int fd, int how)');

/** Larger than any packet that a socket's default send buffer admits. */
const scratch = Buffer.allocUnsafeSlow(256 * 1024);

type Done = (error?: Error | null) => void;

/** A connected, non-blocking SOCK_SEQPACKET socket, which Node's own sockets cannot wrap. */
export class PacketStream extends Duplex {
  // A descriptor takes one watch at a time, so each direction has its own.
  readonly #readFd: number;
  readonly #writeFd: number;
  #reading?: Watch;
  #writing?: { watch: Watch; done: Done };

  constructor(fd: number) {
    super({ objectMode: true, allowHalfOpen: false });
    this.#readFd = fd;
    this.#writeFd = check(fcntl(fd, F_DUPFD_CLOEXEC, 0), 'fcntl');
  }

  override _read(): void {
    // Always by way of the event loop, so that a fast sender cannot starve it.
    this.#reading ??= whenReady(this.#readFd, 'readable', () => {
      this.#reading = undefined;
      try {
        this.#receive();
      } catch (error) {
        this.destroy(error as Error);
      }
    });
  }

  #receive(): void {
    for (let count = 0; count < this.readableHighWaterMark && !this.destroyed; count++) {
      const length = recv(this.#readFd, scratch, scratch.length, 0);
      // A peer that left input unread is reported as a reset, ahead of the packets it had sent.
      if (length < 0 && failedWith('EAGAIN', 'EINTR', 'ECONNRESET')) break;
      const packet = check(length, 'recv') === 0 ? null : Buffer.from(scratch.subarray(0, length));
      if (!this.push(packet) || !packet) return;
    }
    if (!this.destroyed) this._read();
  }

  override _write(packet: Buffer, encoding: BufferEncoding, done: Done): void {
    this.#writing = undefined;
    try {
      // The peer would take an empty packet for the end.
      const sent = packet.length && send(this.#writeFd, packet, packet.length, MSG_NOSIGNAL);
      if (sent < 0 && failedWith('EAGAIN', 'EINTR')) {
        const watch = whenReady(this.#writeFd, 'writable', () => this._write(packet, encoding, done));
        this.#writing = { watch, done };
        return;
      }
      // Failing because the peer has gone would throw away its last packets, which are still to be read.
      if (sent < 0 && !failedWith('EPIPE', 'ECONNRESET')) check(sent, 'send');
    } catch (error) {
      done(error as Error);
      return;
    }
    done();
  }

  override _final(done: Done): void {
    shutdown(this.#writeFd, SHUT_WR);
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#reading?.cancel();
    this.#writing?.watch.cancel();
    this.#writing?.done(error ?? new Error('the socket was closed'));
    closeFd(this.#readFd);
    closeFd(this.#writeFd);
    done(error);
  }
}
