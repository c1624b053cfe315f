import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { connectPackets } from '../../linux/sockets.ts';

export interface Output {
  stream: 'stdout' | 'stderr';
  data: Buffer;
}

/** Well within conmon's buffer, past which the rest of a packet is dropped. */
const PACKET_LIMIT = 8192;
/** The first byte of each packet from conmon names the stream. */
const STDERR_TAG = 3;
const RESIZE_COMMAND = 1;

/** Sends a line to conmon's control FIFO. */
export function controlMonitor(folder: string, command: number, first = 0, second = 0): void {
  const fd = openSync(join(folder, 'ctl'), constants.O_WRONLY | constants.O_NONBLOCK);
  try {
    writeSync(fd, `${command} ${first} ${second}\n`);
  } finally {
    closeSync(fd);
  }
}

/** A connection to the stdio of a process under conmon. */
export class Attachment {
  readonly #folder: string;
  readonly #socket: Duplex;

  constructor(folder: string, onClose: () => void) {
    this.#folder = folder;
    this.#socket = connectPackets(join(folder, 'attach'));
    this.#socket.on('error', () => {}).once('close', onClose);
  }

  /** Ends when the process does, or on `close`. Left unread, it holds the process's output up. */
  async *output(): AsyncGenerator<Output> {
    try {
      for await (const packet of this.#socket as AsyncIterable<Buffer>) {
        yield { stream: packet[0] === STDERR_TAG ? 'stderr' : 'stdout', data: packet.subarray(1) };
      }
    } catch {
      // A reset only means that the monitor ended with input unread.
    }
  }

  /** Input for a process that has ended is dropped. */
  async write(data: Uint8Array): Promise<void> {
    for (let offset = 0; offset < data.length && this.#socket.writable; offset += PACKET_LIMIT) {
      const packet = Buffer.from(data.subarray(offset, offset + PACKET_LIMIT));
      await new Promise((resolve) => this.#socket.write(packet, resolve));
    }
  }

  closeInput(): void {
    this.#socket.end();
  }

  resize(columns: number, rows: number): void {
    try {
      controlMonitor(this.#folder, RESIZE_COMMAND, rows, columns);
    } catch {
      // The process has ended, and its size no longer matters.
    }
  }

  close(): void {
    this.#socket.destroy();
  }
}
