import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { DavitError, wrap } from '../base/errors.ts';
import { Table } from './table.ts';

/** Covers the database and the files beside it. Raise it only together with a migration. */
const FORMAT_VERSION = 1;

/** All metadata, in one lmdb file. */
export class Store {
  readonly path: string;
  /** Those opened so far, by name. */
  readonly tables: Map<string, Table<unknown>> = new Map();
  readonly #root: RootDatabase;
  readonly #deferred: (() => void)[] = [];

  constructor(dataDir: string) {
    mkdirSync(dataDir, { recursive: true, mode: 0o711 });
    this.path = join(dataDir, 'metadata.mdb');
    // With overlappingSync a commit would return before it is on disk.
    const options = { path: this.path, maxDbs: 32, overlappingSync: false, permissionsMode: 0o600 };
    this.#root = open(options);
    const format = this.table<number>('format');
    const found = format.get('', 'version');
    if (found === undefined) this.commit(() => format.put('', 'version', FORMAT_VERSION));
    else if (found !== FORMAT_VERSION) {
      throw new DavitError(
        'FailedPrecondition',
        `${dataDir} holds format ${found} and this davit reads format ${FORMAT_VERSION}; upgrade davit`,
      );
    }
  }

  table<T>(name: string): Table<T> {
    // Plain MessagePack maps, so that a record reads the same whatever the library's defaults become.
    const options = { name, encoding: 'msgpack', useRecords: false } as const;
    const table = this.tables.get(name) ?? new Table(this.#root.openDB(options));
    this.tables.set(name, table);
    return table as Table<T>;
  }

  /** Tells this data folder from any other, for good. */
  uuid(): string {
    const format = this.table<string>('format');
    if (!format.get('', 'uuid')) this.commit(() => format.put('', 'uuid', randomUUID()));
    return format.get('', 'uuid') as string;
  }

  /**
   * Makes every `put` and `remove` inside `change` at once, or none if it throws, and returns when they
   * are on disk. Reads inside see them. A commit inside another joins it.
   */
  commit<T>(change: () => T): T {
    const deferred = this.#deferred.splice(0);
    try {
      return this.#root.transactionSync(() => {
        for (const earlier of deferred) earlier();
        return change();
      });
    } catch (error) {
      this.#deferred.unshift(...deferred);
      throw error instanceof DavitError ? error : wrap('write metadata', error);
    }
  }

  /** Makes a change part of the next commit that succeeds, whoever's it is. Not for use inside one. */
  defer(change: () => void): void {
    this.#deferred.push(change);
  }

  /** Returns when every deferred change is on disk. */
  flush(): void {
    if (this.#deferred.length > 0) this.commit(() => {});
  }

  close(): Promise<void> {
    return this.#root.close();
  }
}
