import { randomBytes } from 'node:crypto';
import { DavitError } from '../base/errors.ts';
import { reserveGrowth } from '../linux/reserve.ts';
import type { Store } from '../store/store.ts';
import type { Entry, Table } from '../store/table.ts';

/** Even deleting a record needs new pages, so none is added unless this much stays for stops and removals. */
const HEADROOM_BYTES = 1024 * 1024;

interface Item<R> {
  readonly id: string;
  readonly namespace: string;
  readonly name: string;
  /** No two items of a namespace share it. */
  readonly uniqueName: string;
  /** False until the call that makes it has succeeded. */
  readonly visible: boolean;
  record: R;
}

export function newId(): string {
  return randomBytes(32).toString('hex');
}

/** The pods, or the containers: in memory for reading, and written through to the store. */
export class Catalog<T extends Item<R>, R> {
  readonly #kind: string;
  readonly #store: Store;
  readonly #table: Table<R>;
  readonly #byId = new Map<string, T>();
  readonly #byUniqueName = new Map<string, T>();

  constructor(kind: 'pod' | 'container', store: Store) {
    this.#kind = kind;
    this.#store = store;
    this.#table = store.table(`${kind}s`);
  }

  stored(): Entry<R>[] {
    return [...this.#table.entries()];
  }

  /** Reserves the item's name and stores it. */
  add(item: T): void {
    this.#admit(item);
    this.save(item, {});
    this.adopt(item);
  }

  /** Like `add`, but stored as by `saveLater`. */
  addLater(item: T): void {
    this.#admit(item);
    this.saveLater(item, {});
    this.adopt(item);
  }

  #admit(item: T): void {
    const holder = this.#byUniqueName.get(`${item.namespace}/${item.uniqueName}`);
    if (holder) {
      throw new DavitError(
        'AlreadyExists',
        `the name ${JSON.stringify(item.name)} is reserved for ${this.#kind} ${holder.id.slice(0, 12)}; remove that or choose another`,
      );
    }
    reserveGrowth(this.#store.path, HEADROOM_BYTES);
  }

  /** Takes in an item that is already stored. */
  adopt(item: T): void {
    this.#byId.set(item.id, item);
    this.#byUniqueName.set(`${item.namespace}/${item.uniqueName}`, item);
  }

  /** Changes the record on disk and then in memory. */
  save(item: T, change: Partial<R>): void {
    this.saveAhead(item, change);
    item.record = { ...item.record, ...change };
  }

  /** For a note of intent that must not keep a full disk from being cleared. The next save carries it too. */
  saveIfRoom(item: T, change: Partial<R>): void {
    this.saveLater(item, change);
    this.flushIfRoom();
  }

  /** Spares a commit by joining the store's next. Call `flush` before any side effect that is not in the store. */
  saveLater(item: T, change: Partial<R>): void {
    const record = { ...item.record, ...change };
    item.record = record;
    this.#store.defer(() => this.#table.put(item.namespace, item.id, record));
  }

  flush(): void {
    this.#store.flush();
  }

  /** `flush`, for a note such as `saveIfRoom` takes. */
  flushIfRoom(): void {
    try {
      this.flush();
    } catch {
      // Without the note, a crash leaves the step for the client to repeat.
    }
  }

  /** Changes the record on disk alone, for a change that readers must not see until it has happened. */
  saveAhead(item: T, change: Partial<R>): void {
    this.#store.commit(() => this.#table.put(item.namespace, item.id, { ...item.record, ...change }));
  }

  delete(item: T): void {
    if (!this.has(item)) return;
    this.#store.commit(() => this.#table.remove(item.namespace, item.id));
    this.#byId.delete(item.id);
    this.#byUniqueName.delete(`${item.namespace}/${item.uniqueName}`);
  }

  /** In all namespaces and states. */
  get size(): number {
    return this.#byId.size;
  }

  has(item: T): boolean {
    return this.#byId.has(item.id);
  }

  byId(id: string): T | undefined {
    return this.#byId.get(id);
  }

  /** One namespace's items, or everyone's. */
  list(namespace?: string): T[] {
    return [...this.#byId.values()].filter(
      (item) => item.visible && (namespace === undefined || item.namespace === namespace),
    );
  }

  /** By id, or by a prefix of one. */
  find(namespace: string, idPrefix: string): T | undefined {
    const exact = this.#byId.get(idPrefix);
    if (exact) return exact.visible && exact.namespace === namespace ? exact : undefined;
    return idPrefix ? this.#only(namespace, idPrefix, (item) => item.id.startsWith(idPrefix)) : undefined;
  }

  /** As people refer to one: by name, else as `find`. */
  findByName(namespace: string, nameOrId: string): T | undefined {
    return (
      this.#only(namespace, nameOrId, (item) => item.name === nameOrId) ?? this.find(namespace, nameOrId)
    );
  }

  #only(namespace: string, wanted: string, matches: (item: T) => boolean): T | undefined {
    const found = this.list(namespace).filter(matches);
    if (found.length > 1) {
      throw new DavitError(
        'InvalidArgument',
        `${JSON.stringify(wanted)} matches ${found.length} ${this.#kind}s; give more of the id`,
      );
    }
    return found[0];
  }
}
