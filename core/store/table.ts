import type { Database } from 'lmdb';
import { DavitError } from '../base/errors.ts';

/** In bytes, namespace included; lmdb's own limit is a little higher. */
const KEY_LIMIT = 1900;
const LAST_RESERVED_BYTE = 4;

export interface Entry<T> {
  namespace: string;
  key: string;
  value: T;
}

/** Records of one kind, keyed by namespace and name. Write inside `Store.commit`. */
export class Table<T> {
  readonly #db: Database<T, string>;

  constructor(db: Database<T, string>) {
    this.#db = db;
  }

  get(namespace: string, key: string): T | undefined {
    const full = `${namespace}/${key}`;
    return Buffer.byteLength(full) > KEY_LIMIT ? undefined : this.#db.get(full);
  }

  put(namespace: string, key: string, value: T): void {
    const full = `${namespace}/${key}`;
    if (Buffer.byteLength(full) > KEY_LIMIT) {
      throw new DavitError('InvalidArgument', `the name ${key.slice(0, 40)}… is over ${KEY_LIMIT} bytes`);
    }
    // lmdb reads a long key with one of the lowest bytes in it back as something else.
    if (Buffer.from(key).some((byte) => byte <= LAST_RESERVED_BYTE))
      throw new DavitError('InvalidArgument', `the name ${JSON.stringify(key)} holds a control character`);
    this.#db.putSync(full, value);
  }

  remove(namespace: string, key: string): void {
    const full = `${namespace}/${key}`;
    if (Buffer.byteLength(full) <= KEY_LIMIT) this.#db.removeSync(full);
  }

  holds(namespace: string): boolean {
    return this.#firstKey(`${namespace}/`)?.startsWith(`${namespace}/`) ?? false;
  }

  /** Those with an entry. It reads one key for each. */
  namespaces(): string[] {
    const found: string[] = [];
    for (let key = this.#firstKey(); key !== undefined; key = this.#firstKey(`${found.at(-1)}0`))
      found.push(key.slice(0, key.indexOf('/')));
    return found;
  }

  #firstKey(start?: string): string | undefined {
    return [...this.#db.getKeys({ start, limit: 1 })][0];
  }

  /** One namespace's entries, or everyone's, in key order. */
  *entries(namespace?: string): Generator<Entry<T>> {
    // No namespace holds a slash, and '0' is the character after it.
    const range = namespace === undefined ? {} : { start: `${namespace}/`, end: `${namespace}0` };
    for (const { key, value } of this.#db.getRange(range)) {
      const slash = key.indexOf('/');
      yield { namespace: key.slice(0, slash), key: key.slice(slash + 1), value };
    }
  }
}
