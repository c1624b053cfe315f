import { join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { Paths } from '../base/paths.ts';
import type { Namespaces } from '../store/namespaces.ts';
import type { Store } from '../store/store.ts';
import type { Snapshotter } from './contract.ts';
import { FolderSnapshotter } from './folder-snapshotter.ts';
import { native } from './native.ts';
import { type Outline, OutsideSnapshotter } from './outside.ts';
import { overlay } from './overlay.ts';
import { Records } from './records.ts';

export interface SnapshotsOptions {
  store: Store;
  paths: Paths;
  log: Logger;
  defaultName?: string;
  namespaces?: Namespaces;
}

/** Snapshotters in other processes, which come and go. */
export interface SnapshotterSource {
  names(): string[];
  /** Brings `names` up to date. */
  refresh(): Promise<unknown>;
  /** Called once for each name, so the result must reconnect by itself. */
  open(name: string): Snapshotter;
}

/** containerd's clients ask for overlay under its name there. */
const ALIASES = new Map([['overlayfs', 'overlay']]);

/** The snapshotters, by name. */
export class Snapshots {
  readonly defaultName: string;
  readonly #builtIn = new Map<string, FolderSnapshotter>();
  readonly #outside = new Map<string, OutsideSnapshotter>();
  readonly #store: Store;
  readonly #namespaces: Namespaces | undefined;
  readonly #sources: SnapshotterSource[] = [];

  constructor({ store, paths, log, namespaces, defaultName = 'overlay' }: SnapshotsOptions) {
    this.#store = store;
    this.#namespaces = namespaces;
    this.defaultName = this.canonicalName(defaultName);
    for (const [name, layout] of Object.entries({ overlay, native })) {
      const root = join(paths.dataDir, 'snapshots', name);
      this.#builtIn.set(
        name,
        new FolderSnapshotter({ root, layout, records: new Records(store, name), log }),
      );
    }
  }

  /** The name that `names` lists, which is the one to store. Empty means the default. */
  canonicalName(name: string): string {
    return ALIASES.get(name) ?? (name || this.defaultName);
  }

  /** The one that the namespace's label names, or else the daemon's default. */
  defaultIn(namespace: string): string {
    return this.canonicalName(this.#namespaces?.defaultOf(namespace, 'snapshotter') ?? '');
  }

  /** Starts no plugin: the first call to the result does. */
  async get(name: string): Promise<Snapshotter> {
    const canonical = this.canonicalName(name);
    const builtIn = this.#builtIn.get(canonical);
    if (builtIn) return builtIn;
    if (!this.#sourceOf(canonical)) await Promise.all(this.#sources.map((each) => each.refresh()));
    const source = this.#sourceOf(canonical);
    if (!source) {
      const known = this.names().join(', ');
      throw new DavitError(
        'NotFound',
        `no snapshotter is named ${JSON.stringify(canonical)}; use one of ${known}`,
      );
    }
    const outside =
      this.#outside.get(canonical) ?? new OutsideSnapshotter(canonical, source.open(canonical), this.#store);
    this.#outside.set(canonical, outside);
    return outside;
  }

  /** Adds a source of snapshotters. It cannot take a built-in name, or one of an earlier source. */
  attach(source: SnapshotterSource): void {
    this.#sources.push(source);
  }

  names(): string[] {
    const outside = this.#sources.flatMap((source) => source.names()).filter((name) => !ALIASES.has(name));
    return [...new Set([...this.#builtIn.keys(), ...outside])];
  }

  /** A listing for garbage collection. It starts a plugin only if its snapshots have changed since the last. */
  async survey(name: string, namespace: string): Promise<Outline[]> {
    const snapshotter = await this.get(name);
    return snapshotter instanceof OutsideSnapshotter
      ? snapshotter.survey(namespace)
      : snapshotter.list(namespace);
  }

  /** Call it before the plugins stop, to spare the next daemon from starting them. */
  async rememberListings(): Promise<void> {
    await Promise.all([...this.#outside.values()].map((outside) => outside.rememberListings()));
  }

  /** Drops what a crash left in the built-in snapshotters. Call it before any other use. */
  async recover(): Promise<void> {
    for (const snapshotter of this.#builtIn.values()) await snapshotter.recover();
  }

  #sourceOf(name: string): SnapshotterSource | undefined {
    return this.#sources.find((source) => source.names().includes(name));
  }
}
