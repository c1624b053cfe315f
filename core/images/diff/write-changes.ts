import { type Stats, writeFileSync } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { confined } from '../../linux/confine.ts';
import { baseOf, parentOf, shown, WHITEOUT } from '../layers/names.ts';
import { type Change, contents, findChanges, RIGHT } from './changes.ts';
import { BLOCK, type Entry, padding, tarHeader } from './tar-header.ts';

export interface ChangesJob {
  /** Holds `left`, unless there is nothing to compare with, and `right`. */
  root: string;
  /** A descriptor that blocks. */
  output: number;
  /** Later times are written as this one, in seconds. */
  latest: number;
}

function typeOf(stats: Stats): Entry['type'] {
  if (stats.isFile()) return 'file';
  if (stats.isDirectory()) return 'folder';
  if (stats.isSymbolicLink()) return 'symlink';
  if (stats.isFIFO()) return 'pipe';
  return stats.isBlockDevice() ? 'block' : 'char';
}

/** `linked` gains the first name of each file that has several. */
function toEntry({ path, file }: Change, linked: Map<string, string>): Entry {
  if (baseOf(path).startsWith(WHITEOUT)) {
    throw new DavitError('InvalidArgument', `a layer would take ${shown(path)} for a whiteout; rename it`);
  }
  if (!file) {
    const name = `${parentOf(path)}/${WHITEOUT}${baseOf(path)}`.slice(1);
    return { name, type: 'file', mode: 0, uid: 0, gid: 0, mtime: 0, xattrs: [] };
  }
  const { stats, attributes, linkName } = file;
  const entry = { ...attributes, name: path.slice(1), type: typeOf(stats) };
  if (entry.type === 'folder') return { ...entry, name: `${entry.name}/` };
  if (stats.nlink > 1) {
    // Inode numbers may pass 2^53 and lose digits, so the change time helps to tell them apart.
    const inode = `${stats.dev} ${stats.ino} ${stats.ctimeMs}`;
    const first = linked.get(inode);
    if (first) return { ...entry, type: 'link', linkName: first };
    linked.set(inode, entry.name);
  }
  if (entry.type === 'file') return { ...entry, size: stats.size };
  const { rdev } = stats;
  return { ...entry, linkName, major: (rdev >>> 8) & 0xfff, minor: (rdev & 0xff) | ((rdev >>> 20) << 8) };
}

/** Writes the difference of two trees as a plain layer. It runs on a layer thread. */
export function writeChanges({ root, output, latest }: ChangesJob, checkCanceled: () => void): Promise<void> {
  const linked = new Map<string, string>();
  const write = (change: Change): void => {
    const entry = toEntry(change, linked);
    writeFileSync(output, tarHeader({ ...entry, mtime: Math.min(entry.mtime, latest) }));
    if (!entry.size) return;
    for (const chunk of contents(RIGHT + change.path, entry.size)) {
      checkCanceled();
      writeFileSync(output, chunk);
    }
    writeFileSync(output, padding(entry.size));
  };
  return confined(root, () => {
    findChanges(write, checkCanceled);
    writeFileSync(output, Buffer.alloc(2 * BLOCK));
  });
}
