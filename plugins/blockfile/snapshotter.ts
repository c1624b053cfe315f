import { randomUUID } from 'node:crypto';
import { rm, stat } from 'node:fs/promises';
import type { SnapshotInfo, SnapshotMount, Snapshotter, SnapshotUsage } from 'davit/sdk';
import { type Catalog, type Entry, refusal } from './catalog.ts';
import type { Config } from './config.ts';
import { cloneImage, flush } from './copy.ts';
import { hasCode } from './syscalls.ts';

type Labels = SnapshotInfo['labels'];
type Wanted = Pick<Entry, 'name' | 'parent' | 'kind' | 'labels'>;

export const IMAGE_NAME = /^[0-9a-f-]{36}\.img$/;

/** A view never writes, so it mounts its parent's image. */
const ownsImage = ({ kind, parent }: Wanted): boolean => kind !== 'view' || parent === '';
const allocatedBytes = async (path: string): Promise<number> => (await stat(path)).blocks * 512;
const bornNow = (): Pick<Entry, 'created' | 'updated'> => ({ created: Date.now(), updated: Date.now() });

function infoOf({ name, parent, kind, labels, created, updated }: Entry): SnapshotInfo {
  return { name, parent, kind, labels, createdAt: new Date(created), updatedAt: new Date(updated) };
}

function relabel({ name, labels }: Entry, given: Labels, paths: string[]): Labels {
  const stray = paths.find((path) => !/^labels($|\..)/s.test(path));
  if (stray !== undefined) throw refusal('InvalidArgument', name, `cannot change ${JSON.stringify(stray)}`);
  const changes = ([label]: [string, string]): boolean =>
    paths.length === 0 || paths.includes('labels') || paths.includes(`labels.${label}`);
  return Object.fromEntries([
    ...Object.entries(labels).filter((pair) => !changes(pair)),
    ...Object.entries(given).filter((pair) => changes(pair) && pair[1] !== ''),
  ]);
}

/** Each snapshot is a whole file system in a raw image, which began as a clone of its parent's. */
export class Blockfile implements Snapshotter {
  readonly #catalog: Catalog;
  readonly #scratch: string;
  readonly #config: Config;

  constructor(catalog: Catalog, scratch: string, config: Config) {
    this.#catalog = catalog;
    this.#scratch = scratch;
    this.#config = config;
  }

  prepare(namespace: string, name: string, parent: string, labels: Labels = {}): Promise<SnapshotMount[]> {
    return this.#add(namespace, { name, parent, labels, kind: 'active' });
  }

  view(namespace: string, name: string, parent: string, labels: Labels = {}): Promise<SnapshotMount[]> {
    return this.#add(namespace, { name, parent, labels, kind: 'view' });
  }

  async mounts(namespace: string, key: string): Promise<SnapshotMount[]> {
    const entry = this.#catalog.get(namespace, key);
    if (entry.kind === 'committed') throw refusal('FailedPrecondition', key, 'is committed; mount a view');
    return this.#mountsOf(entry);
  }

  async commit(ns: string, name: string, key: string, labels: Labels = {}, parent?: string): Promise<void> {
    await flush(this.#catalog.pathOf(this.#catalog.get(ns, key)));
    await this.#catalog.change(() => {
      const entry = this.#catalog.get(ns, key);
      if (entry.kind !== 'active') throw refusal('FailedPrecondition', key, 'is not active');
      if (parent && parent !== entry.parent) throw refusal('InvalidArgument', key, 'cannot change parent');
      this.#catalog.assertFree(ns, name);
      this.#catalog.drop(ns, key);
      this.#catalog.put(ns, { ...entry, ...bornNow(), name, labels, kind: 'committed' });
    });
  }

  async remove(namespace: string, key: string): Promise<void> {
    const removed = await this.#catalog.change(() => {
      const entry = this.#catalog.get(namespace, key);
      const child =
        entry.kind === 'committed' && this.#catalog.entries(namespace).find(({ parent }) => parent === key);
      if (child)
        throw refusal(
          'FailedPrecondition',
          key,
          `is the parent of ${JSON.stringify(child.name)}; remove that first`,
        );
      this.#catalog.drop(namespace, key);
      return entry;
    });
    await this.#deleteImage(removed);
  }

  async stat(namespace: string, key: string): Promise<SnapshotInfo> {
    return infoOf(this.#catalog.get(namespace, key));
  }

  update(ns: string, info: Pick<Entry, 'name' | 'labels'>, paths: string[] = []): Promise<SnapshotInfo> {
    return this.#catalog.change(() => {
      const before = this.#catalog.get(ns, info.name);
      const after = { ...before, labels: relabel(before, info.labels, paths), updated: Date.now() };
      this.#catalog.put(ns, after);
      return infoOf(after);
    });
  }

  async usage(namespace: string, key: string): Promise<SnapshotUsage> {
    const entry = this.#catalog.get(namespace, key);
    if (!ownsImage(entry)) return { size: 0, inodes: 0 };
    const allocated = await allocatedBytes(this.#catalog.pathOf(entry));
    return { size: Math.max(0, allocated - entry.sharedBytes), inodes: 1 };
  }

  async list(namespace: string): Promise<SnapshotInfo[]> {
    return this.#catalog.entries(namespace).map(infoOf);
  }

  /** Checks that the snapshot can be made, and returns its parent. */
  #admit(namespace: string, { name, parent }: Wanted): Entry | undefined {
    this.#catalog.assertFree(namespace, name);
    if (parent === '') return undefined;
    const entry = this.#catalog.get(namespace, parent);
    if (entry.kind === 'committed') return entry;
    throw refusal('InvalidArgument', parent, 'is not committed, so it cannot be a parent');
  }

  async #add(namespace: string, wanted: Wanted): Promise<SnapshotMount[]> {
    const parent = this.#admit(namespace, wanted);
    const image = parent && !ownsImage(wanted) ? parent.image : `${randomUUID()}.img`;
    const fsType = parent?.fsType ?? this.#config.fs_type;
    const entry = { ...wanted, ...bornNow(), image, fsType, sharedBytes: 0 };
    try {
      const source = parent ? this.#catalog.pathOf(parent) : this.#scratch;
      if (ownsImage(entry)) entry.sharedBytes = await this.#clone(source, this.#catalog.pathOf(entry));
      await this.#catalog.change(() => {
        // Other calls went on during the copy.
        if (this.#admit(namespace, wanted)?.image !== parent?.image) {
          throw refusal('Aborted', wanted.parent, 'was replaced during the copy; try again');
        }
        this.#catalog.put(namespace, entry);
      });
    } catch (error) {
      await this.#deleteImage(entry);
      if (!hasCode(error, 'ENOSPC', 'EDQUOT')) throw error;
      throw refusal(
        'ResourceExhausted',
        entry.name,
        `does not fit on the disk of ${this.#catalog.imagesFolder}`,
      );
    }
    return this.#mountsOf(entry);
  }

  /** Returns how many bytes the two files share. */
  async #clone(source: string, target: string): Promise<number> {
    const how = await cloneImage(source, target);
    await flush(target);
    await flush(this.#catalog.imagesFolder);
    return how === 'reflink' ? allocatedBytes(target) : 0;
  }

  async #deleteImage(entry: Entry): Promise<void> {
    if (!ownsImage(entry)) return;
    await rm(this.#catalog.pathOf(entry), { force: true }).catch((error: Error) =>
      console.error(`${error.message}; left for the next start`),
    );
  }

  #mountsOf(entry: Entry): SnapshotMount[] {
    const options = new Set([...this.#config.mount_options.filter((each) => !/^r[ow]$/.test(each)), 'loop']);
    // Clones have one UUID, and xfs would refuse to mount a second.
    if (entry.fsType === 'xfs') options.add('nouuid');
    options.add(entry.kind === 'view' ? 'ro' : 'rw');
    return [{ type: entry.fsType, source: this.#catalog.pathOf(entry), options: [...options] }];
  }
}
