import type { Store } from './store.ts';
import type { Table } from './table.ts';

type Labels = Record<string, string>;

/** The namespaces that were created by name, and their labels. */
export class Namespaces {
  readonly #table: Table<{ labels: [string, string][] }>;

  constructor(store: Store) {
    this.#table = store.table('namespaces');
  }

  labels(name: string): Labels {
    return Object.fromEntries(this.#table.get(name, '')?.labels ?? []);
  }

  /** Empty when the namespace leaves the choice to the daemon. */
  defaultOf(name: string, what: 'snapshotter' | 'runtime'): string {
    return this.labels(name)[`containerd.io/defaults/${what}`] ?? '';
  }
}
