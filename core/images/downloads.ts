import { settlesWithin } from '../base/time.ts';
import type { ContentStore } from '../content/content.ts';
import type { Descriptor } from './oci.ts';
import type { Repository } from './registry/repository.ts';

const PROGRESS_INTERVAL_MS = 100;

export interface Download {
  namespace: string;
  repository: Repository;
  descriptor: Descriptor;
  signal: AbortSignal;
  onOffset(offset: number): void;
}

interface Running {
  done: Promise<void>;
  watchers: Set<Download>;
}

/** Downloads each blob once, however many pulls want it. */
export class Downloads {
  readonly #content: ContentStore;
  readonly #running = new Map<string, Running>();

  constructor(content: ContentStore) {
    this.#content = content;
  }

  /** If the pull that is fetching a blob fails or is cancelled, a waiting one goes on with its own source. */
  async fetch(download: Download): Promise<'exists' | 'downloaded'> {
    const { namespace, descriptor, repository, signal } = download;
    let outcome: 'exists' | 'downloaded' = 'exists';
    while (!this.#content.adopt(namespace, descriptor)) {
      outcome = 'downloaded';
      const other = this.#running.get(descriptor.digest);
      if (other) await this.#follow(other, download);
      else await repository.slots.run(() => this.#lead(download), signal);
    }
    return outcome;
  }

  async #follow({ done, watchers }: Running, download: Download): Promise<void> {
    watchers.add(download);
    await settlesWithin(done, Infinity, download.signal).finally(() => watchers.delete(download));
  }

  async #lead(download: Download): Promise<void> {
    const { namespace, descriptor } = download;
    // Another pull may have got here while this one waited for a slot.
    if (this.#running.has(descriptor.digest) || this.#content.adopt(namespace, descriptor)) return;
    const watchers = new Set([download]);
    let reportedAt = 0;
    const onOffset = (offset: number): void => {
      if (Date.now() - reportedAt < PROGRESS_INTERVAL_MS) return;
      reportedAt = Date.now();
      for (const watcher of watchers) watcher.onOffset(offset);
    };
    const done = download.repository
      .download({ ...download, onOffset, content: this.#content })
      .finally(() => this.#running.delete(descriptor.digest));
    this.#running.set(descriptor.digest, { done, watchers });
    await done;
  }
}
