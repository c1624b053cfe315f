import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type KindObject, requireFormat } from 'davit/sdk';
import { type Database, open } from 'lmdb';
import type { PodRecord } from './record.ts';
import type { DataObject } from './spec/index.ts';

export type StoredData = DataObject & { metadata: { creationTimestamp: string } };

/** A copy as it would be read back, which can be compared with what is stored. */
export const asStored = <T>(value: T): T => JSON.parse(JSON.stringify(value));

export const keyOf = ({ namespace, name }: KindObject['metadata']): string => `${namespace}/${name}`;

/** Each table is keyed by `keyOf`. A write is on the disk when it resolves. */
export interface Store {
  Pod: Database<PodRecord, string>;
  ConfigMap: Database<StoredData, string>;
  Secret: Database<StoredData, string>;
}

export function openStore(folder: string): Store {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  chmodSync(folder, 0o700);
  requireFormat(folder, 1);
  const path = join(folder, 'objects-v1.mdb');
  const root = open({ path, encoding: 'json', overlappingSync: false });
  chmodSync(path, 0o600);
  const table = <T>(name: string): Database<T, string> => root.openDB({ name, encoding: 'json' });
  return { Pod: table('Pod'), ConfigMap: table('ConfigMap'), Secret: table('Secret') };
}

export const valuesOf = <T>(table: Database<T, string>): T[] =>
  Array.from(table.getRange(), ({ value }) => value);
