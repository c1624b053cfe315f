import type { Labels } from '../content/content.ts';
import type { Store } from '../store/store.ts';
import type { Table } from '../store/table.ts';
import type { Descriptor } from './oci.ts';

/** containerd's image record. */
export interface ImageName {
  name: string;
  target: Descriptor;
  labels: Labels;
  createdAt: Date;
  updatedAt: Date;
}

interface NameRecord {
  target: Descriptor;
  labels: [string, string][];
  createdAt: number;
  updatedAt: number;
}

function toName(name: string, { target, labels, createdAt, updatedAt }: NameRecord): ImageName {
  const times = { createdAt: new Date(createdAt), updatedAt: new Date(updatedAt) };
  return { name, target, labels: Object.fromEntries(labels), ...times };
}

export interface NameChange extends Pick<ImageName, 'name' | 'labels'> {
  namespace: string;
  change: 'create' | 'update' | 'delete';
}

/** The stored names. Each one keeps its target, and all that it links to, from collection. */
export class Names {
  readonly #store: Store;
  readonly #table: Table<NameRecord>;
  readonly #onChange: (namespace: string) => void;
  readonly #watchers: ((change: NameChange) => void)[] = [];

  constructor(store: Store, onChange: (namespace: string) => void) {
    this.#store = store;
    this.#table = store.table('images');
    this.#onChange = onChange;
  }

  watch(watcher: (change: NameChange) => void): void {
    this.#watchers.push(watcher);
  }

  get(namespace: string, name: string): ImageName | undefined {
    const record = this.#table.get(namespace, name);
    return record && toName(name, record);
  }

  list(namespace: string): ImageName[] {
    return Array.from(this.#table.entries(namespace), ({ key, value }) => toName(key, value));
  }

  /** Creates or moves a name. It keeps its labels unless others are given. */
  put(
    namespace: string,
    { name, target, labels }: { name: string; target: Descriptor; labels?: Labels },
    now: number = Date.now(),
  ): void {
    const old = this.#table.get(namespace, name);
    const pairs = labels ? Object.entries(labels) : (old?.labels ?? []);
    const record = { target, labels: pairs, createdAt: old?.createdAt ?? now, updatedAt: now };
    this.#store.commit(() => this.#table.put(namespace, name, record));
    this.#tell({ namespace, change: old ? 'update' : 'create', name, labels: Object.fromEntries(pairs) });
  }

  remove(namespace: string, names: string[]): void {
    this.#store.commit(() => {
      for (const name of names) this.#table.remove(namespace, name);
    });
    for (const name of names) this.#tell({ namespace, change: 'delete', name, labels: {} });
  }

  #tell(change: NameChange): void {
    this.#onChange(change.namespace);
    for (const watcher of this.#watchers) watcher(change);
  }
}
