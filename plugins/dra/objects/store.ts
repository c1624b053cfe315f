// Every object of the plugin: read from memory, and written through to one lmdb file.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, type KindObject, parseJsonDocument, requireFormat, stringifyJson } from 'davit/sdk';
import { open, type RootDatabase } from 'lmdb';
import type { Kinds } from './types.ts';

export type Kind = keyof Kinds;
export interface Change {
  kind: Kind;
  name: string;
  namespace?: string;
}
type Staged = Map<string, Change & { object?: KindObject }>;

const keyOf = (kind: string, name: string, namespace = ''): string => `${kind}/${namespace}/${name}`;

function frozen<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  for (const item of Object.values(value)) frozen(item);
  return Object.freeze(value);
}

const decode = (key: string, json: string): KindObject => frozen(parseJsonDocument(json, key) as KindObject);

/** Objects are frozen, and keep their identity until they are replaced: change a copy, and `put` that. */
export class Store {
  readonly #db: RootDatabase<string, string>;
  readonly #objects = new Map<string, KindObject>();
  readonly #listeners = new Set<(changes: Change[]) => unknown>();
  #staged: Staged | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(folder: string) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    requireFormat(folder, 1);
    // Without overlappingSync, a transaction is on the disk when it resolves.
    this.#db = open({ path: join(folder, 'objects-v1.mdb'), encoding: 'string', overlappingSync: false });
    for (const { key, value } of this.#db.getRange()) this.#objects.set(key, decode(key, value));
  }

  get<K extends Kind>(kind: K, name: string, namespace?: string): Kinds[K] | undefined {
    const key = keyOf(kind, name, namespace);
    const staged = this.#staged?.get(key);
    return (staged ? staged.object : this.#objects.get(key)) as Kinds[K] | undefined;
  }

  /** Of one namespace or of all, by namespace and name. */
  list<K extends Kind>(kind: K, namespace?: string): Kinds[K][] {
    const start = namespace === undefined ? `${kind}/` : keyOf(kind, '', namespace);
    const keys = new Set([...this.#objects.keys(), ...(this.#staged?.keys() ?? [])]);
    return [...keys]
      .filter((key) => key.startsWith(start))
      .sort()
      .flatMap(
        (key) => (this.#staged?.get(key) ?? { object: this.#objects.get(key) }).object ?? [],
      ) as Kinds[K][];
  }

  /** Only inside `transaction`. */
  put<K extends Kind>(kind: K, object: Kinds[K]): void {
    const { name, namespace } = object.metadata;
    const key = keyOf(kind, name, namespace);
    this.#stage().set(key, {
      kind,
      name,
      namespace,
      object: decode(key, stringifyJson({ ...object, kind })),
    });
  }

  /** Only inside `transaction`. */
  delete(kind: Kind, name: string, namespace?: string): void {
    this.#stage().set(keyOf(kind, name, namespace), { kind, name, namespace });
  }

  /**
   * `work` is synchronous, runs alone and reads its own writes. They are all on the disk when this
   * resolves, and nobody else sees them earlier. If it throws, nothing is written.
   */
  transaction<T>(work: () => T): Promise<T> {
    const result = this.#turn.then(() => this.#run(work));
    this.#turn = result.catch(() => {});
    return result;
  }

  /** Calls `listener` after each transaction that wrote something. Gives a function that ends this. */
  onChange(listener: (changes: Change[]) => unknown): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    await this.#turn;
    await this.#db.close();
  }

  #stage(): Staged {
    if (this.#staged) return this.#staged;
    throw new DavitError('Internal', 'the store was written outside a transaction');
  }

  async #run<T>(work: () => T): Promise<T> {
    const staged: Staged = new Map();
    let result: T;
    this.#staged = staged;
    try {
      result = work();
    } finally {
      this.#staged = undefined;
    }
    if (staged.size > 0) await this.#commit(staged);
    return result;
  }

  async #commit(staged: Staged): Promise<void> {
    await this.#db.childTransaction(() => {
      for (const [key, { object }] of staged) {
        if (object) this.#db.putSync(key, stringifyJson(object));
        else this.#db.removeSync(key);
      }
    });
    for (const [key, { object }] of staged) {
      if (object) this.#objects.set(key, object);
      else this.#objects.delete(key);
    }
    const changes = [...staged.values()].map(({ kind, name, namespace }) => ({ kind, name, namespace }));
    for (const listener of this.#listeners) Promise.resolve(changes).then(listener).catch(console.error);
  }
}
