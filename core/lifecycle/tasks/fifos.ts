// The FIFOs that a client of containerd's API makes for a process. Clients come and go at their other ends.
import { closeSync, constants, openSync, statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { isAbsolute } from 'node:path';
import { DavitError, errnoOf } from '../../base/errors.ts';
import { streamOf } from '../../linux/sockets.ts';
import type { Stdio } from '../records.ts';

const { O_RDONLY, O_WRONLY, O_RDWR, O_NONBLOCK } = constants;

export const isFifo = (path: string): boolean =>
  isAbsolute(path) && !!statSync(path, { throwIfNoEntry: false })?.isFIFO();

/** With a terminal there is no stderr, though clients name a FIFO for it. */
export function checkedStdio({ stdin, stdout, stderr, terminal }: Stdio): Stdio {
  const paths = { stdin, stdout, stderr: terminal ? '' : stderr };
  for (const [stream, path] of Object.entries(paths)) {
    if (/^[a-z][\w+.-]*:/i.test(path))
      throw new DavitError('Unimplemented', 'log URIs are not supported; use --null-io and davit logs');
    if (path && !isFifo(path))
      throw new DavitError(
        'InvalidArgument',
        `${stream}: ${JSON.stringify(path)} is not a FIFO on this host`,
      );
  }
  return { ...paths, terminal };
}

export function writeTo(stream: Socket, data: Uint8Array): Promise<unknown> {
  return new Promise((resolve) => stream.write(data, resolve));
}

/** Waits for a slow reader, and drops what comes while there is none, so that a detached process never stalls. */
export class OutputFifo {
  /** A writer for as long as the process lasts, so that no reader sees the end early. */
  #anchor: number | undefined;
  #stream: Socket | undefined;

  constructor(path: string) {
    const reader = openSync(path, O_RDWR | O_NONBLOCK);
    try {
      this.#anchor = openSync(path, O_WRONLY | O_NONBLOCK);
    } finally {
      closeSync(reader);
    }
  }

  async write(data: Uint8Array): Promise<void> {
    if (this.#anchor === undefined) return;
    if (!this.#stream?.writable) {
      try {
        const fd = openSync(`/proc/self/fd/${this.#anchor}`, O_WRONLY | O_NONBLOCK);
        this.#stream = streamOf(fd).on('error', () => {});
      } catch (error) {
        if (errnoOf(error) === 'ENXIO') return;
        throw error;
      }
    }
    await writeTo(this.#stream, data);
  }

  close(): void {
    this.#stream?.destroy();
    if (this.#anchor !== undefined) closeSync(this.#anchor);
    this.#anchor = undefined;
  }
}

/** Ends only after `allowEnd`, so that a client can leave and another take its place. */
export class InputFifo {
  readonly stream: Socket;
  #anchor: number | undefined;

  constructor(path: string) {
    this.stream = streamOf(openSync(path, O_RDONLY | O_NONBLOCK)).on('error', () => {});
    this.#anchor = openSync(path, O_WRONLY | O_NONBLOCK);
  }

  allowEnd(): void {
    if (this.#anchor !== undefined) closeSync(this.#anchor);
    this.#anchor = undefined;
  }

  close(): void {
    this.allowEnd();
    this.stream.destroy();
  }
}
