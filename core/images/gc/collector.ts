import { LONGEST_TIMER_MS } from '../../base/time.ts';
import type { Store } from '../../store/store.ts';
import type { Table } from '../../store/table.ts';
import { removeExpiredNames, type SweepParts, sweep } from './sweep.ts';

/** Lets start-up finish first, and gathers a burst of container removals into one collection. */
const DELAY_MS = { startUp: 2000, soon: 100 };

/** Decides when and where to collect garbage. One collection runs at a time. */
export class Collector {
  readonly #parts: SweepParts;
  readonly #store: Store;
  /** The snapshotters each namespace has used. Asking any other could start a plugin for nothing. */
  readonly #scopes: Table<true>;
  readonly #closing = new AbortController();
  #generation = 0;
  #mayHaveGarbage = true;
  #timer: NodeJS.Timeout | undefined;
  #expiryTimer: NodeJS.Timeout | undefined;
  #latest: Promise<void> = Promise.resolve();
  #queued = false;
  #delay = 0;
  #removal: Promise<unknown> = Promise.resolve();

  constructor(store: Store, parts: SweepParts) {
    this.#parts = parts;
    this.#store = store;
    this.#scopes = store.table('snapshot-scopes');
    this.#schedule(DELAY_MS.startUp);
  }

  /** Call it when a name, lease or label has been added. */
  rootsChanged(): void {
    this.#generation++;
  }

  /** Call it before committing snapshots that are to be collected. */
  watch(namespace: string, snapshotter: string): void {
    if (this.#scopes.get(namespace, snapshotter)) return;
    this.#store.commit(() => this.#scopes.put(namespace, snapshotter, true));
  }

  scopes(): { namespace: string; snapshotter: string }[] {
    return Array.from(this.#scopes.entries(), ({ namespace, key }) => ({ namespace, snapshotter: key }));
  }

  /** Once this resolves, no snapshot that was held before the call is being removed. */
  async removalSettled(): Promise<void> {
    await this.#removal;
  }

  /** Costs nothing unless an earlier collection had to leave something. */
  collectSoon(): void {
    if (this.#mayHaveGarbage) this.#schedule(DELAY_MS.soon);
  }

  /** Call it when a root or a link is gone. Gathers a burst of them into one collection. */
  garbageMade(): void {
    this.#schedule(DELAY_MS.soon);
  }

  /** Arranges a collection for when the next lease expires. */
  awaitExpiry(): void {
    clearTimeout(this.#expiryTimer);
    if (this.#closing.signal.aborted) return;
    const wait = Math.max(this.#parts.leases.nextExpiry() - Date.now(), DELAY_MS.soon);
    if (wait === Infinity) return;
    this.#expiryTimer = setTimeout(() => void this.collect(), Math.min(wait, LONGEST_TIMER_MS)).unref();
  }

  /** Resolves after a collection that began after the call. Failures are logged and tried again later. */
  collect(): Promise<void> {
    if (this.#queued) return this.#latest;
    this.#queued = true;
    this.#latest = this.#latest.then(async () => {
      this.#queued = false;
      this.#mayHaveGarbage = true;
      try {
        if (!this.#closing.signal.aborted) this.#mayHaveGarbage = await this.#run();
      } catch (err) {
        this.#parts.log.error({ err }, 'garbage collection failed');
      }
    });
    return this.#latest;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#timer);
    clearTimeout(this.#expiryTimer);
    await this.#latest;
  }

  #schedule(delay: number): void {
    if (this.#closing.signal.aborted || (this.#timer && delay === this.#delay)) return;
    clearTimeout(this.#timer);
    this.#delay = delay;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      void this.collect();
    }, delay).unref();
  }

  async #run(): Promise<boolean> {
    const { content, leases } = this.#parts;
    leases.removeExpired();
    this.awaitExpiry();
    const scopes = this.scopes();
    let unfinished = false;
    for (const namespace of new Set([...content.namespaces(), ...scopes.map((scope) => scope.namespace)])) {
      removeExpiredNames(this.#parts, namespace);
      const more = await sweep({
        ...this.#parts,
        namespace,
        snapshotters: scopes
          .filter((scope) => scope.namespace === namespace)
          .map((scope) => scope.snapshotter),
        generation: () => this.#generation,
        onRemoving: (removal) => {
          this.#removal = removal;
        },
        signal: this.#closing.signal,
      });
      unfinished ||= more;
    }
    await content.prune();
    return unfinished;
  }
}
