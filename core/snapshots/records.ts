import { DavitError } from '../base/errors.ts';
import type { Store } from '../store/store.ts';
import type { Entry, Table } from '../store/table.ts';
import type { Kind, Labels } from './contract.ts';

export interface SnapshotRecord {
  /** Names the snapshot's folder. Never used twice. */
  id: number;
  kind: Kind;
  parent: string;
  /** The ids of all ancestors, nearest first. With `children`, it spares every call a scan. */
  ancestors: number[];
  children: number;
  /** Pairs, because a label may have any name, `__proto__` too. */
  labels: [string, string][];
  createdAt: number;
  updatedAt: number;
}

/** One snapshotter's metadata and the rules of the snapshot tree. Each change is one durable commit. */
export class Records {
  readonly #store: Store;
  readonly #name: string;
  readonly #table: Table<SnapshotRecord>;
  readonly #lastIds: Table<number>;
  #lastId: number;

  constructor(store: Store, name: string) {
    this.#store = store;
    this.#name = name;
    this.#table = store.table(`snapshots.${name}`);
    this.#lastIds = store.table('snapshot-ids');
    this.#lastId = this.#lastIds.get('', name) ?? 0;
  }

  nextId(): number {
    return ++this.#lastId;
  }

  entries(namespace?: string): Iterable<Entry<SnapshotRecord>> {
    return this.#table.entries(namespace);
  }

  get(namespace: string, key: string): SnapshotRecord {
    const record = this.#table.get(namespace, key);
    if (!record) throw snapshotError('NotFound', key, `does not exist in namespace ${namespace}`);
    return record;
  }

  /** Checks that `key` can be made on `parent`, and returns the ancestors that it would have. */
  plan(namespace: string, key: string, parent: string): number[] {
    if (!key) throw new DavitError('InvalidArgument', 'a snapshot needs a name');
    if (this.#table.get(namespace, key)) throw snapshotError('AlreadyExists', key, 'already exists');
    if (!parent) return [];
    const { id, kind, ancestors } = this.get(namespace, parent);
    if (kind !== 'committed')
      throw snapshotError('InvalidArgument', parent, 'must be committed to be a parent');
    return [id, ...ancestors];
  }

  add(
    namespace: string,
    key: string,
    planned: Pick<SnapshotRecord, 'id' | 'kind' | 'parent' | 'ancestors' | 'labels'>,
  ): void {
    this.#store.commit(() => {
      if (this.plan(namespace, key, planned.parent)[0] !== planned.ancestors[0]) {
        throw snapshotError('Aborted', planned.parent, 'was replaced while in use; try again');
      }
      const now = Date.now();
      this.#table.put(namespace, key, { ...planned, children: 0, createdAt: now, updatedAt: now });
      this.#countChild(namespace, planned.parent, 1);
      this.#lastIds.put('', this.#name, this.#lastId);
    });
  }

  commit(namespace: string, key: string, as: { name: string; labels: Labels; parent?: string }): void {
    this.#store.commit(() => {
      const { id, kind, parent: ownParent } = this.get(namespace, key);
      if (kind !== 'active') throw snapshotError('FailedPrecondition', key, 'must be active to be committed');
      const parent = as.parent || ownParent;
      if (ownParent && parent !== ownParent)
        throw snapshotError('InvalidArgument', key, 'has another parent');
      const ancestors = this.plan(namespace, as.name, parent);
      this.remove(namespace, key);
      this.add(namespace, as.name, {
        id,
        kind: 'committed',
        parent,
        ancestors,
        labels: Object.entries(as.labels),
      });
    });
  }

  setLabels(namespace: string, key: string, labels: [string, string][]): SnapshotRecord {
    const record = { ...this.get(namespace, key), labels, updatedAt: Date.now() };
    this.#store.commit(() => this.#table.put(namespace, key, record));
    return record;
  }

  remove(namespace: string, key: string): SnapshotRecord {
    return this.#store.commit(() => {
      const record = this.get(namespace, key);
      if (record.children > 0)
        throw snapshotError('FailedPrecondition', key, 'has children; remove them first');
      this.#table.remove(namespace, key);
      this.#countChild(namespace, record.parent, -1);
      return record;
    });
  }

  #countChild(namespace: string, parent: string, change: number): void {
    if (!parent) return;
    const record = this.get(namespace, parent);
    this.#table.put(namespace, parent, { ...record, children: record.children + change });
  }
}

export function snapshotError(code: DavitError['code'], key: string, problem: string): DavitError {
  return new DavitError(code, `snapshot ${JSON.stringify(key)} ${problem}`);
}
