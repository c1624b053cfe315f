import { join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { Edits } from './edits.ts';
import { eventsDelivered, FolderWatch } from './folder-watch.ts';
import { Registry } from './registry.ts';
import { broken, isMissing, isSpecName, readSpecFile, type SpecFile, specPathsIn } from './spec-file.ts';

const SAVE_WAIT_MS = 5000;
const POLL_MS = 20;

interface Folder {
  path: string;
  watch: FolderWatch;
  files: Map<string, SpecFile>;
  /** Paths that the watch cannot answer for. */
  unwatched: Set<string>;
}

type Changes = Map<string, SpecFile | undefined>;

async function readChanges({ path, watch, files, unwatched }: Folder, isThorough: boolean): Promise<Changes> {
  const touched = watch.take()?.filter(isSpecName);
  const changes: Changes = new Map();
  let paths = [...unwatched, ...(touched ?? []).map((name) => join(path, name))];
  if (!touched || isThorough) {
    for (const known of files.keys()) changes.set(known, undefined);
    try {
      paths = specPathsIn(path);
    } catch (error) {
      return isMissing(error) ? changes : changes.set(path, broken(path, error));
    }
  }
  for (const file of new Set(paths)) changes.set(file, await readSpecFile(file, files.get(file)));
  return changes;
}

/** Keeps a registry in step with the spec folders, at a cost that follows what changed. Later folders win. */
export class SpecCache {
  readonly #folders: Folder[];
  readonly #registry: Registry;
  readonly #saveWaitMs: number;
  #refreshing: Promise<unknown> = Promise.resolve();

  constructor(paths: string[], saveWaitMs: number = SAVE_WAIT_MS) {
    this.#saveWaitMs = saveWaitMs;
    // A folder named twice counts where it is named last.
    const distinct = [...new Set(paths.map((path) => resolve(path)).reverse())].reverse();
    this.#registry = new Registry(distinct);
    this.#folders = distinct.map((path) => ({
      path,
      watch: new FolderWatch(path),
      files: new Map(),
      unwatched: new Set(),
    }));
  }

  /** Has every change made before the call, and waits a while for a save. It stays so until the caller next awaits. */
  async current({ isThorough = false }: { isThorough?: boolean } = {}): Promise<Registry> {
    const deadline = performance.now() + this.#saveWaitMs;
    for (;;) {
      const refreshed = this.#refreshing.then(() => this.#refresh(isThorough));
      this.#refreshing = refreshed.catch(() => {});
      const registry = await refreshed;
      if (performance.now() >= deadline || !registry.hasSaveSince(Date.now() - this.#saveWaitMs))
        return registry;
      await setTimeout(POLL_MS);
    }
  }

  /** The edits for these names, in the order to apply them. */
  async resolve(names: string[]): Promise<Edits[]> {
    try {
      return (await this.current()).resolve(names);
    } catch {
      // A watch misses some changes, such as another host's on a network file system.
      return (await this.current({ isThorough: true })).resolve(names);
    }
  }

  close(): void {
    for (const { watch } of this.#folders) watch.close();
  }

  async #refresh(isThorough: boolean): Promise<Registry> {
    await eventsDelivered();
    const changes = await Promise.all(this.#folders.map((folder) => readChanges(folder, isThorough)));
    // No await from here on, so that nobody sees half of the changes.
    for (const [rank, { files, unwatched }] of this.#folders.entries()) {
      for (const [path, file] of changes[rank] ?? []) {
        this.#registry.replace(rank, files.get(path), file);
        if (file) files.set(path, file);
        else files.delete(path);
        // The end of a save, a close, is no event.
        if (file?.isLinked || file?.saving) unwatched.add(path);
        else unwatched.delete(path);
      }
    }
    return this.#registry;
  }
}
