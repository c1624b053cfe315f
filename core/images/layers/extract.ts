import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  ftruncateSync,
  futimesSync,
  linkSync,
  openSync,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { codeOf, DavitError, errnoOf, messageOf } from '../../base/errors.ts';
import { makeNode } from '../../linux/nodes.ts';
import { startWriteback } from '../../linux/writeback.ts';
import { fileTime, setAttributes, setXattrs } from './attributes.ts';
import { Folders } from './folders.ts';
import { baseOf, bytes, cleanPath, lookAt, parentOf, raw, shown, WHITEOUT } from './names.ts';
import type { TarEntry } from './tar/reader.ts';

const OPAQUE = '.wh..wh..opq';
const NODE_TYPES = { char: constants.S_IFCHR, block: constants.S_IFBLK, fifo: constants.S_IFIFO };
/** The disk starts on a large file while the rest is unpacked. Small ones are cheaper to flush together. */
const WRITEBACK_FROM = 128 * 1024;
const WRITEBACK_EVERY = 8 * 1024 * 1024;
const ROOT_GROUP = process.getegid?.() === 0;

/** How a layer relates to the layers under it. All paths are real: no symlink leads to them. */
export interface Form {
  wrote(path: string): void;
  implied(path: string): void;
  /** Hides what lower layers have at `path`, but nothing of this layer, in whichever order they come. */
  hide(path: string, folders: Folders): void;
  hideChildren(path: string, folders: Folders): void;
  /** The next step goes by what lower layers hold. */
  consultLower(): void;
  /** Clears the way for an entry of another type, or a second one of the same name. */
  replace(path: string, involvesFolder: boolean): void;
  finish(folders: Folders): void;
}

/** Writes a layer's entries under `/`. The thread must be confined, with a umask of zero. */
export async function extract(entries: AsyncIterable<TarEntry>, form: Form): Promise<void> {
  const extraction = new Extraction(form);
  for await (const entry of entries) {
    try {
      await extraction.add(entry);
    } catch (cause) {
      if (codeOf(cause) === 'Aborted') throw cause;
      // The system's message would repeat the name, unescaped.
      const reason = errnoOf(cause) ? messageOf(cause).split(',')[0] : messageOf(cause);
      throw new DavitError(codeOf(cause), `${shown(entry.name)}: ${reason}`, { cause });
    }
  }
  extraction.finish();
}

class Extraction {
  readonly #form: Form;
  readonly #folders: Folders;

  constructor(form: Form) {
    this.#form = form;
    this.#folders = new Folders(form);
  }

  async add(entry: TarEntry): Promise<void> {
    const name = cleanPath(entry.name);
    if (name === '') {
      if (entry.type !== 'folder') throw new DavitError('InvalidArgument', 'the root must be a folder');
      return this.#folders.describe('', undefined, entry);
    }
    const base = baseOf(name);
    if (base.startsWith(WHITEOUT)) return this.#hide(parentOf(name), base === OPAQUE ? '' : hiddenName(base));
    // This device number is overlayfs's own whiteout, so it cannot be stored as a device.
    if (entry.type === 'char' && entry.major === 0 && entry.minor === 0)
      return this.#hide(parentOf(name), base);

    const path = `${this.#folders.enter(parentOf(name))}/${base}`;
    if (entry.type === 'file') await this.#writeFile(path, entry);
    else if (entry.type === 'folder') this.#makeFolder(path, entry);
    else if (entry.type === 'hardlink') this.#link(path, cleanPath(entry.linkName));
    else if (entry.type === 'symlink') {
      this.#create(path, () => symlinkSync(Buffer.from(entry.linkName, 'latin1'), raw(path)));
      setAttributes(path, entry, true);
    } else {
      const type = NODE_TYPES[entry.type];
      this.#create(path, () => makeNode(bytes(path), type, entry));
      setAttributes(path, entry);
    }
    this.#form.wrote(path);
  }

  finish(): void {
    this.#form.finish(this.#folders);
    this.#folders.finish();
  }

  /** With no name, hides all that the folder holds. A folder that is not there is not made. */
  #hide(folder: string, name: string): void {
    const parent = this.#folders.enterIfPresent(folder);
    if (parent === undefined) return;
    if (name) this.#form.hide(`${parent}/${name}`, this.#folders);
    else this.#form.hideChildren(parent, this.#folders);
  }

  /** The usual file costs four calls: open, write, set times, close. */
  async #writeFile(path: string, entry: TarEntry): Promise<void> {
    const fd = this.#create(path, () => openSync(raw(path), 'wx', entry.mode & 0o777));
    try {
      let unsent = 0;
      await entry.readData((piece, position) => {
        for (let done = 0; done < piece.length; ) {
          done += writeSync(fd, piece, done, piece.length - done, position + done);
        }
        unsent += piece.length;
        if (unsent < WRITEBACK_EVERY) return;
        startWriteback(fd);
        unsent = 0;
      });
      if (unsent >= WRITEBACK_FROM) startWriteback(fd);
      if (entry.sparse) ftruncateSync(fd, entry.size);
      if (entry.uid || entry.gid || !ROOT_GROUP || this.#folders.passesGroupOn(parentOf(path))) {
        fchownSync(fd, entry.uid, entry.gid);
      }
      if (entry.mode > 0o777) fchmodSync(fd, entry.mode);
      setXattrs(path, entry.xattrs);
      futimesSync(fd, fileTime(entry.mtime), fileTime(entry.mtime));
    } finally {
      closeSync(fd);
    }
  }

  #makeFolder(path: string, entry: TarEntry): void {
    const found = lookAt(path);
    if (found && !found.isDirectory()) this.#form.replace(path, true);
    this.#folders.describe(path, found?.isDirectory() ? found : undefined, entry);
  }

  #link(path: string, targetName: string): void {
    const target = `${this.#folders.locate(parentOf(targetName))}/${baseOf(targetName)}`;
    const found = lookAt(target);
    if (!found || found.isDirectory()) {
      // A folder that this layer only implies may be a symlink below.
      this.#form.consultLower();
      const problem = found ? 'is a folder' : 'does not exist';
      throw new DavitError('InvalidArgument', `it is a hard link to ${shown(target)}, which ${problem}`);
    }
    if (target !== path) this.#create(path, () => linkSync(raw(target), raw(path)));
  }

  /** Tries first and looks second, as the name is nearly always free. Never writes through what is there. */
  #create<T>(path: string, make: () => T): T {
    try {
      return make();
    } catch (error) {
      if (errnoOf(error) !== 'EEXIST') throw error;
    }
    this.#form.replace(path, this.#folders.has(path));
    this.#folders.forget(path);
    return make();
  }
}

function hiddenName(base: string): string {
  const name = base.slice(WHITEOUT.length);
  if (name === '' || name === '.' || name === '..')
    throw new DavitError('InvalidArgument', 'this whiteout names no file');
  return name;
}
