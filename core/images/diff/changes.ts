// Compares the trees at /left and /right of a confined thread. Paths are as in layers/names.ts.
import { closeSync, constants, openSync, readdirSync, readlinkSync, readSync, type Stats } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { type Attributes, readAttributes } from '../layers/attributes.ts';
import { lookAt, raw, shown } from '../layers/names.ts';

export const LEFT = '/left';
export const RIGHT = '/right';
const CHUNK = 256 * 1024;

export interface File {
  stats: Stats;
  attributes: Attributes;
  linkName: string;
}

/** With no `file`, the path was removed. */
export interface Change {
  path: string;
  file?: File;
}

/** A layer cannot hold a socket, so one counts as absent. */
function describe(path: string): File | undefined {
  const stats = lookAt(path);
  if (!stats || stats.isSocket()) return undefined;
  const attributes = readAttributes(path, stats);
  attributes.xattrs.sort(([a], [b]) => (a < b ? -1 : 1));
  return { stats, attributes, linkName: stats.isSymbolicLink() ? readlinkSync(raw(path), 'latin1') : '' };
}

/** Exactly `size` bytes. A running container may have put a link or a pipe in the file's place. */
export function* contents(path: string, size: number): Generator<Buffer> {
  const fd = openSync(raw(path), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    for (let left = size; left > 0; left -= CHUNK) {
      const chunk = Buffer.allocUnsafe(Math.min(left, CHUNK));
      if (readSync(fd, chunk) < chunk.length) {
        throw new DavitError('Aborted', `${shown(path)} shrank while it was read; pause its container`);
      }
      yield chunk;
    }
  } finally {
    closeSync(fd);
  }
}

function sameContents(path: string, size: number): boolean {
  const old = contents(LEFT + path, size);
  try {
    for (const chunk of contents(RIGHT + path, size)) if (!chunk.equals(old.next().value)) return false;
    return true;
  } finally {
    old.return(undefined);
  }
}

function isSame(path: string, before: File, after: File): boolean {
  const agree = (...keys: (keyof Stats)[]): boolean =>
    keys.every((key) => before.stats[key] === after.stats[key]);
  if (!agree('mode') || JSON.stringify(before.attributes) !== JSON.stringify(after.attributes)) return false;
  if (after.stats.isDirectory()) return true;
  // A file that gained a hard link must be in the layer, for the link to name.
  if (!agree('size', 'rdev', 'nlink') || before.linkName !== after.linkName) return false;
  return !after.stats.isFile() || agree('ino', 'ctimeMs') || sameContents(path, after.stats.size);
}

/** Reports what turns the left tree into the right, in order of name, each change after its folders. */
export function findChanges(report: (change: Change) => void, checkCanceled: () => void): void {
  const unreported: Change[] = [];
  const found = (change: Change): void => {
    for (const each of [...unreported.splice(0), change]) report(each);
  };
  const walk = (folder: string, wasFolder: boolean): void => {
    const sides = wasFolder ? [LEFT, RIGHT] : [RIGHT];
    const names = new Set(sides.flatMap((side) => readdirSync(raw(side + folder), 'latin1')));
    for (const name of [...names].sort()) {
      checkCanceled();
      const path = `${folder}/${name}`;
      const before = wasFolder ? describe(LEFT + path) : undefined;
      const file = describe(RIGHT + path);
      const changed = before && file ? !isSame(path, before, file) : before !== file;
      if (changed) found({ path, file });
      if (!file?.stats.isDirectory()) continue;
      if (!changed) unreported.push({ path, file });
      walk(path, before?.stats.isDirectory() ?? false);
      unreported.pop();
    }
  };
  walk('', lookAt(LEFT) !== undefined);
}
