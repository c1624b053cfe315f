import { type FSWatcher, statSync, watch } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate } from 'node:timers/promises';

/** The kernel drops events when 16,384 are queued, and Node does not say so. Long before that, distrust them. */
const EVENT_LIMIT = 4096;

/** Resolves once each change made before the call has reached its watcher. */
export async function eventsDelivered(): Promise<void> {
  // The kernel queues an event before the write returns, and a whole poll phase lies between two immediates.
  await setImmediate();
  await setImmediate();
}

/** Which entries of one folder have changed. The folder may be absent, appear later or be replaced. */
export class FolderWatch {
  readonly #path: string;
  #watcher: FSWatcher | undefined;
  #identity = '';
  #names: string[] = [];

  constructor(path: string) {
    this.#path = path;
  }

  /** The names touched since the last call, or undefined if anything may have changed. */
  take(): string[] | undefined {
    const names = this.#names;
    this.#names = [];
    try {
      const { dev, ino } = statSync(this.#path, { bigint: true });
      const identity = `${dev}:${ino}`;
      if (this.#watcher && identity === this.#identity) return names;
      this.close();
      this.#identity = identity;
      this.#watcher = watch(this.#path, { persistent: false }, (_event, name) => this.#note(name));
      this.#watcher.on('error', () => this.close());
    } catch {
      // No folder, or no watches left: the caller lists it each time, and reports what is wrong.
      this.close();
    }
    return undefined;
  }

  close(): void {
    this.#watcher?.close();
    this.#watcher = undefined;
  }

  #note(name: string | null): void {
    // The folder's own removal comes under its own name, and its successor may get the same inode.
    if (!name || name === basename(this.#path) || this.#names.push(name) > EVENT_LIMIT) this.close();
  }
}
