import type { Store } from './store.ts';
import type { Table } from './table.ts';

type Labels = Record<string, string>;

const OWN_TABLE = 'namespaces';
/** Says which snapshotters a namespace has used, and stays when their snapshots are gone. */
const SCOPES_TABLE = 'snapshot-scopes';
/** A cache, which says nothing of what a namespace holds. */
const LISTINGS_TABLE = 'snapshot-listings';

/** Namespaces and their labels. One exists once it is saved here, or has a record in any other table. */
export class Namespaces {
  readonly #store: Store;
  readonly #table: Table<{ labels: [string, string][] }>;
  readonly #scopes: Table<true>;

  constructor(store: Store) {
    this.#store = store;
    this.#table = store.table(OWN_TABLE);
    this.#scopes = store.table(SCOPES_TABLE);
  }

  list(): string[] {
    const names = this.#tables().flatMap(([, table]) => table.namespaces());
    return [...new Set(names)].filter(Boolean).sort();
  }

  exists(name: string): boolean {
    return this.#tables().some(([, table]) => table.holds(name));
  }

  labels(name: string): Labels {
    return Object.fromEntries(this.#table.get(name, '')?.labels ?? []);
  }

  /** Empty when the namespace leaves the choice to the daemon. */
  defaultOf(name: string, what: 'snapshotter' | 'runtime'): string {
    return this.labels(name)[`containerd.io/defaults/${what}`] ?? '';
  }

  save(name: string, labels: Labels): void {
    this.#store.commit(() => this.#table.put(name, '', { labels: Object.entries(labels) }));
  }

  /** The kinds of record that it has, such as `images`. Snapshotters in other processes keep their own. */
  holdings(name: string): string[] {
    return this.#tables()
      .filter(([kind, table]) => kind !== OWN_TABLE && kind !== SCOPES_TABLE && table.holds(name))
      .map(([kind]) => kind);
  }

  snapshottersUsed(name: string): string[] {
    return Array.from(this.#scopes.entries(name), ({ key }) => key);
  }

  /** Only for one that holds nothing. */
  remove(name: string): void {
    this.#store.commit(() => {
      this.#table.remove(name, '');
      for (const snapshotter of this.snapshottersUsed(name)) this.#scopes.remove(name, snapshotter);
    });
  }

  #tables(): [string, Table<unknown>][] {
    return [...this.#store.tables].filter(([kind]) => kind !== LISTINGS_TABLE);
  }
}
