import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, unlessMissing, wrap } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import {
  type Info,
  type Kind,
  type Labels,
  type Mount,
  type Snapshotter,
  UNPACK_LABEL,
  type Usage,
} from './contract.ts';
import { type Records, type SnapshotRecord, snapshotError } from './records.ts';
import { measureTree, removeTree } from './trees.ts';

/** Where a snapshot lives. Each folder keeps its files under `fs`. */
export interface Place {
  folder: string;
  /** The ancestors' folders, nearest first. */
  ancestors: string[];
  writable: boolean;
}

/** All that differs between snapshotters that keep one folder per snapshot. */
export interface Layout {
  stacksLayers: boolean;
  /** Fills a new, empty folder. */
  populate(place: Place): Promise<void> | void;
  mounts(place: Place): Mount[];
}

export interface FolderSnapshotterOptions {
  root: string;
  layout: Layout;
  records: Records;
  log: Logger;
}

/** A folder is made before its record and removed after it, so a crash leaves only unrecorded folders. */
export class FolderSnapshotter implements Snapshotter {
  readonly stacksLayers: boolean;
  readonly #root: string;
  readonly #layout: Layout;
  readonly #records: Records;
  readonly #log: Logger;
  readonly #committedUsage = new Map<number, Usage>();

  constructor({ root, layout, records, log }: FolderSnapshotterOptions) {
    this.stacksLayers = layout.stacksLayers;
    this.#root = root;
    this.#layout = layout;
    this.#records = records;
    this.#log = log;
  }

  prepare(namespace: string, key: string, parent: string, labels: Labels = {}): Promise<Mount[]> {
    return this.#create(namespace, key, { kind: 'active', parent, labels });
  }

  view(namespace: string, key: string, parent: string, labels: Labels = {}): Promise<Mount[]> {
    return this.#create(namespace, key, { kind: 'view', parent, labels });
  }

  async mounts(namespace: string, key: string): Promise<Mount[]> {
    const record = this.#records.get(namespace, key);
    if (record.kind === 'committed') {
      throw snapshotError('FailedPrecondition', key, 'is committed and has no mounts; make a view of it');
    }
    return this.#layout.mounts(this.#place(record));
  }

  async commit(
    namespace: string,
    name: string,
    key: string,
    labels: Labels = {},
    parent?: string,
  ): Promise<void> {
    if (parent && !this.stacksLayers && parent !== this.#records.get(namespace, key).parent) {
      throw snapshotError('InvalidArgument', key, 'cannot change its parent on this snapshotter');
    }
    this.#records.commit(namespace, key, { name, labels, parent });
  }

  async remove(namespace: string, key: string): Promise<void> {
    const { id } = this.#records.remove(namespace, key);
    this.#committedUsage.delete(id);
    await this.#discard(this.#folder(id));
  }

  async stat(namespace: string, key: string): Promise<Info> {
    return toInfo(key, this.#records.get(namespace, key));
  }

  async update(
    namespace: string,
    info: Pick<Info, 'name' | 'labels'>,
    fieldPaths: string[] = [],
  ): Promise<Info> {
    const given = new Map(Object.entries(info.labels));
    let labels = new Map(this.#records.get(namespace, info.name).labels);
    for (const path of fieldPaths.length > 0 ? fieldPaths : ['labels']) {
      const label = /^labels\.(.+)$/s.exec(path)?.[1];
      if (label) labels.set(label, given.get(label) ?? '');
      else if (path === 'labels') labels = new Map(given);
      else
        throw new DavitError(
          'InvalidArgument',
          `only a snapshot's labels can change, not ${JSON.stringify(path)}`,
        );
    }
    const kept = [...labels].filter(([, value]) => value !== '');
    return toInfo(info.name, this.#records.setLabels(namespace, info.name, kept));
  }

  async usage(namespace: string, key: string): Promise<Usage> {
    const { id, kind } = this.#records.get(namespace, key);
    const usage = this.#committedUsage.get(id) ?? (await measureTree(join(this.#folder(id), 'fs')));
    if (kind === 'committed') this.#committedUsage.set(id, usage);
    return usage;
  }

  async list(namespace: string): Promise<Info[]> {
    return Array.from(this.#records.entries(namespace), ({ key, value }) => toInfo(key, value));
  }

  /** Drops crashed unpacks, and folders that have no record. */
  async recover(): Promise<void> {
    const orphans = new Set(unlessMissing(() => readdirSync(this.#root)));
    for (const { namespace, key, value } of [...this.#records.entries()]) {
      const crashed = value.kind !== 'committed' && value.labels.some(([label]) => label === UNPACK_LABEL);
      if (crashed) this.#records.remove(namespace, key);
      else orphans.delete(String(value.id));
    }
    for (const name of orphans) await this.#discard(join(this.#root, name));
  }

  async #create(
    namespace: string,
    key: string,
    wanted: { kind: Kind; parent: string; labels: Labels },
  ): Promise<Mount[]> {
    const ancestors = this.#records.plan(namespace, key, wanted.parent);
    const record = { ...wanted, id: this.#freeId(), ancestors, labels: Object.entries(wanted.labels) };
    const place = this.#place(record);
    try {
      // Closed to other users, as images hold setuid programs and device nodes.
      mkdirSync(place.folder, { recursive: true, mode: 0o700 });
      await this.#layout.populate(place);
      this.#records.add(namespace, key, record);
    } catch (error) {
      await this.#discard(place.folder);
      throw wrap('make a snapshot', error);
    }
    return this.#layout.mounts(place);
  }

  #freeId(): number {
    let id = this.#records.nextId();
    while (existsSync(this.#folder(id))) id = this.#records.nextId();
    return id;
  }

  #folder(id: number): string {
    return `${this.#root}/${id}`;
  }

  #place({ id, ancestors, kind }: Pick<SnapshotRecord, 'id' | 'ancestors' | 'kind'>): Place {
    const folders = ancestors.map((ancestor) => this.#folder(ancestor));
    return { folder: this.#folder(id), ancestors: folders, writable: kind === 'active' };
  }

  async #discard(folder: string): Promise<void> {
    try {
      await removeTree(folder);
    } catch (err) {
      this.#log.warn({ err, folder }, 'could not remove a snapshot folder; the next start tries again');
    }
  }
}

function toInfo(name: string, { parent, kind, labels, createdAt, updatedAt }: SnapshotRecord): Info {
  const times = { createdAt: new Date(createdAt), updatedAt: new Date(updatedAt) };
  return { name, parent, kind, labels: Object.fromEntries(labels), ...times };
}
