import { join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { Paths } from '../base/paths.ts';
import type { Store } from '../store/store.ts';
import type { Snapshotter } from './contract.ts';
import { FolderSnapshotter } from './folder-snapshotter.ts';
import { native } from './native.ts';
import { overlay } from './overlay.ts';
import { Records } from './records.ts';

export interface SnapshotsOptions {
  store: Store;
  paths: Paths;
  log: Logger;
  defaultName?: string;
}

/** containerd's clients ask for overlay under its name there. */
const ALIASES = new Map([['overlayfs', 'overlay']]);

/** The snapshotters, by name. */
export class Snapshots {
  readonly defaultName: string;
  readonly #builtIn = new Map<string, FolderSnapshotter>();
  readonly #registered = new Map<string, () => Promise<Snapshotter>>();

  constructor({ store, paths, log, defaultName = 'overlay' }: SnapshotsOptions) {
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

  async get(name: string): Promise<Snapshotter> {
    const canonical = this.canonicalName(name);
    const found = this.#builtIn.get(canonical) ?? (await this.#registered.get(canonical)?.());
    if (found) return found;
    const known = this.names().join(', ');
    throw new DavitError(
      'NotFound',
      `no snapshotter is named ${JSON.stringify(canonical)}; use one of ${known}`,
    );
  }

  /** Adds or replaces an outside snapshotter. Every `get` calls `open`, which can so reconnect. */
  register(name: string, open: () => Promise<Snapshotter>): void {
    if (this.#builtIn.has(this.canonicalName(name))) {
      throw new DavitError('AlreadyExists', `the snapshotter ${name} is built in; choose another name`);
    }
    this.#registered.set(name, open);
  }

  names(): string[] {
    return [...this.#builtIn.keys(), ...this.#registered.keys()];
  }

  /** Drops what a crash left in the built-in snapshotters. Call it before any other use. */
  async recover(): Promise<void> {
    for (const snapshotter of this.#builtIn.values()) await snapshotter.recover();
  }
}
