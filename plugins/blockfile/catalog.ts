// The durable records. A command may read them while the plugin writes.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Code, DavitError, type SnapshotInfo } from 'davit/sdk';
import { open, type RootDatabase } from 'lmdb';
import type { FsType } from './config.ts';

const FILE = 'catalog-v1.mdb';

export interface Entry extends Pick<SnapshotInfo, 'name' | 'parent' | 'kind' | 'labels'> {
  /** A file in the images folder. A view of a parent names the parent's. */
  image: string;
  /** Recorded so that a snapshot outlives a change of `fs_type`. */
  fsType: FsType;
  /** What a reflink began by sharing with its source. */
  sharedBytes: number;
  created: number;
  updated: number;
}

export function refusal(code: Code, key: string, why: string): DavitError {
  return new DavitError(code, `blockfile snapshot ${JSON.stringify(key)} ${why}`);
}

/** Names may be longer than lmdb's keys. */
const hash = (text: string): string => createHash('sha256').update(text).digest('base64url');
const keyOf = (namespace: string, name: string): string => `${hash(namespace)}/${hash(name)}`;

export class Catalog {
  readonly imagesFolder: string;
  readonly #db: RootDatabase<Entry, string>;

  static exists(root: string): boolean {
    return existsSync(join(root, FILE));
  }

  constructor(root: string, { readOnly = false } = {}) {
    this.imagesFolder = join(root, 'images');
    // Without overlappingSync, a transaction is on the disk when it resolves.
    this.#db = open({ path: join(root, FILE), encoding: 'json', overlappingSync: false, readOnly });
  }

  pathOf({ image }: Pick<Entry, 'image'>): string {
    return join(this.imagesFolder, image);
  }

  get(namespace: string, name: string): Entry {
    const entry = this.#db.get(keyOf(namespace, name));
    if (entry) return entry;
    throw refusal('NotFound', name, `is not in namespace ${namespace}`);
  }

  /** Also takes the start of a name, as listings shorten containers' ids. */
  getAbbreviated(namespace: string, start: string): Entry {
    const matches = this.entries(namespace).filter(({ name }) => start && name.startsWith(start));
    const entry = matches.length === 1 ? matches[0] : matches.find(({ name }) => name === start);
    if (entry) return entry;
    const cause = matches.length > 1 ? `is the start of ${matches.length} keys` : 'is not';
    const advice = "a container's key is its id; see davit snapshots ls --snapshotter blockfile";
    throw refusal('NotFound', start, `${cause} in namespace ${namespace}; ${advice}`);
  }

  assertFree(namespace: string, name: string): void {
    if (name === '') throw refusal('InvalidArgument', name, 'has an empty name');
    if (this.#db.doesExist(keyOf(namespace, name))) throw refusal('AlreadyExists', name, 'already exists');
  }

  /** Of one namespace, or of all. */
  entries(namespace?: string): Entry[] {
    const range = namespace === undefined ? {} : { start: `${hash(namespace)}/`, end: `${hash(namespace)}0` };
    return Array.from(this.#db.getRange(range), ({ value }) => value);
  }

  /** `work` runs alone, and its `put` and `drop` calls are undone if it throws. */
  change<T>(work: () => T): Promise<T> {
    return this.#db.childTransaction(work);
  }

  put(namespace: string, entry: Entry): void {
    this.#db.putSync(keyOf(namespace, entry.name), entry);
  }

  drop(namespace: string, name: string): void {
    this.#db.removeSync(keyOf(namespace, name));
  }
}
