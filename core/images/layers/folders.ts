import { mkdirSync, readlinkSync, type Stats } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import {
  type Attributes,
  clearXattrs,
  setAttributes,
  setTime,
  setXattrs,
  takeDefaultAcl,
} from './attributes.ts';
import { lookAt, parentOf, raw, shown } from './names.ts';

const SYMLINK_LIMIT = 40;
const SETGID = 0o2000;

interface Folder {
  /** Set if the folder was there before this layer. */
  before?: Stats;
  /** Set if the layer has an entry for it. */
  attributes?: Attributes;
  /** New files in it would take its group. */
  setgid: boolean;
  /** Taken off it until the layer is written. */
  withheld: Attributes['xattrs'];
}

interface Listener {
  /** Hears of each folder that an entry lies under before the layer has described it. */
  implied(path: string): void;
  consultLower(): void;
}

/**
 * The folders that a layer writes in, by their real paths. Knowing them saves a lookup per file.
 * Their attributes are set last, as adding a file changes a folder's time and may inherit from it.
 */
export class Folders {
  readonly #known = new Map<string, Folder>();
  readonly #listener: Listener;

  constructor(listener: Listener) {
    this.#listener = listener;
    this.#add('', lookAt(''));
  }

  has(path: string): boolean {
    return this.#known.has(path);
  }

  isDescribed(path: string): boolean {
    return this.#known.get(path)?.attributes !== undefined;
  }

  passesGroupOn(path: string): boolean {
    return this.#known.get(path)?.setgid ?? true;
  }

  /** The real path of a folder, which is made if missing. Follows symlinks. */
  enter(path: string): string {
    if (this.#known.has(path)) return path;
    const real = this.locate(path);
    let current = '';
    for (const part of real.split('/').slice(1)) {
      current += `/${part}`;
      if (this.#known.has(current)) continue;
      const found = lookAt(current);
      if (found && !found.isDirectory())
        throw new DavitError('InvalidArgument', `${shown(current)} is not a folder`);
      this.#add(current, found);
      this.#listener.implied(current);
    }
    return real;
  }

  /** As `enter`, but undefined if no folder is there. */
  enterIfPresent(path: string): string | undefined {
    const real = this.locate(path);
    if (this.#known.has(real)) return real;
    this.#listener.consultLower();
    return lookAt(real)?.isDirectory() ? this.enter(real) : undefined;
  }

  /** As `enter`, but changes nothing: what is missing stays missing. */
  locate(path: string): string {
    return this.#known.has(path) ? path : this.#resolve('', path, { links: 0 });
  }

  /** `found` is the folder that is at `path` already, if any. */
  describe(path: string, found: Stats | undefined, { mode, uid, gid, mtime, xattrs }: Attributes): void {
    (this.#known.get(path) ?? this.#add(path, found)).attributes = { mode, uid, gid, mtime, xattrs };
  }

  forget(path: string): void {
    if (!this.#known.delete(path)) return;
    for (const other of this.#known.keys()) if (other.startsWith(`${path}/`)) this.#known.delete(other);
  }

  finish(): void {
    const implied = { mode: 0o755, uid: 0, gid: 0, mtime: Date.now() / 1000, xattrs: [] };
    for (const [path, { before, attributes, withheld }] of this.#known) {
      if (before && attributes) clearXattrs(path);
      if (before && !attributes) {
        setXattrs(path, withheld);
        setTime(path, before.mtimeMs / 1000);
      } else setAttributes(path, attributes ?? implied);
    }
  }

  #add(path: string, before: Stats | undefined): Folder {
    if (!before) mkdirSync(raw(path), 0o755);
    const setgid = before ? (before.mode & SETGID) !== 0 : this.passesGroupOn(parentOf(path));
    const folder = { before, setgid, withheld: before ? takeDefaultAcl(path) : [] };
    this.#known.set(path, folder);
    return folder;
  }

  #resolve(from: string, path: string, followed: { links: number }): string {
    let current = path.startsWith('/') ? '' : from;
    for (const part of path.split('/')) {
      if (part === '..') {
        // What this steps out of may be a lower layer's symlink.
        if (!this.#known.has(current)) this.#listener.consultLower();
        current = parentOf(current);
      }
      if (part === '' || part === '.' || part === '..') continue;
      const next = `${current}/${part}`;
      if (!this.#known.has(next)) {
        const found = lookAt(next);
        if (found?.isSymbolicLink()) {
          if (++followed.links > SYMLINK_LIMIT)
            throw new DavitError('InvalidArgument', `${shown(next)} is in a loop of symlinks`);
          current = this.#resolve(current, readlinkSync(raw(next), 'latin1'), followed);
          continue;
        }
      }
      current = next;
    }
    return current;
  }
}
