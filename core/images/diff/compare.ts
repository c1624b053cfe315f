import { createHash } from 'node:crypto';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { type Mount, withMounts } from '../../linux/mount.ts';
import { openWidePipe } from '../../linux/wide-pipe.ts';
import { runJob } from '../layers/threads.ts';
import { LEFT, RIGHT } from './changes.ts';

export interface Comparison {
  /** None means an empty tree. */
  left: Mount[];
  right: Mount[];
  gzip: boolean;
  /** Later times are written as this one, in seconds. */
  latest: number;
  /** Where a mount point may be made for the while. */
  tempDir: string;
  signal: AbortSignal;
  write(chunk: Buffer): Promise<void>;
}

/** A running container may have the upper folder mounted, and overlayfs allows it one writer. */
function withoutUpper(mount: Mount): Mount {
  const folders = (key: string): string[] =>
    mount.options.filter((option) => option.startsWith(key)).map((option) => option.slice(key.length));
  if (mount.type !== 'overlay' || folders('upperdir=').length === 0) return mount;
  const others = mount.options.filter((option) => !/^((upper|lower|work)dir=|volatile$)/.test(option));
  const lower = [...folders('upperdir='), ...folders('lowerdir=')].join(':');
  return { ...mount, options: [...others, `lowerdir=${lower}`] };
}

function under(side: string, mounts: Mount[]): Mount[] {
  return mounts.map((mount) => ({ ...withoutUpper(mount), target: side + join('/', mount.target ?? '') }));
}

/** Writes the layer that turns `left` into `right`, and returns its diff id. */
export function compareMounts(comparison: Comparison): Promise<string> {
  const { left, right, gzip, latest, tempDir, signal, write } = comparison;
  return withMounts([...under(LEFT, left), ...under(RIGHT, right)], tempDir, async (root) => {
    const hash = createHash('sha256');
    const pipe = openWidePipe();
    const stored = pipeline(
      new Socket({ fd: pipe.read, writable: false }),
      async function* (chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
        for await (const chunk of chunks) {
          hash.update(chunk);
          yield chunk;
        }
      },
      gzip ? createGzip() : new PassThrough(),
      async (chunks: AsyncIterable<Buffer>) => {
        for await (const chunk of chunks) await write(chunk);
      },
    );
    const written = runJob('writeChanges', { root, output: pipe.write, latest }, signal).finally(() =>
      closeSync(pipe.write),
    );
    // A failure to store comes first, as the thread then sees only a broken pipe.
    for (const result of await Promise.allSettled([stored, written])) {
      if (result.status === 'rejected') throw result.reason;
    }
    return `sha256:${hash.digest('hex')}`;
  });
}
