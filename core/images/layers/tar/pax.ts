import { badArchive } from './byte-reader.ts';
import type { Header } from './header.ts';

/** In order, because the oldest sparse format repeats its keys. */
export type PaxRecords = [key: string, value: string][];

const XATTR_PREFIX = 'SCHILY.xattr.';

/** Each record is `LENGTH KEY=VALUE\n`, where the length counts all of it. */
export function parsePax(text: string): PaxRecords {
  const records: PaxRecords = [];
  for (let start = 0; start < text.length; ) {
    const space = text.indexOf(' ', start);
    const end = start + decimal(text.slice(start, Math.max(space, start)));
    const equals = text.indexOf('=', space);
    if (equals <= space + 1 || equals >= end || text[end - 1] !== '\n')
      throw badArchive('a PAX record is malformed');
    records.push([text.slice(space + 1, equals), text.slice(equals + 1, end - 1)]);
    start = end;
  }
  return records;
}

export function decimal(text: string | undefined): number {
  const value = /^\d+$/.test(text ?? '') ? Number(text) : Number.NaN;
  if (!Number.isSafeInteger(value)) throw badArchive('a number in an extended header is malformed');
  return value;
}

export function overrideHeader(header: Header, records: PaxRecords): void {
  for (const [key, value] of records) {
    if (value === '') continue;
    if (key === 'path') header.name = value;
    else if (key === 'linkpath') header.linkName = value;
    else if (key === 'size' || key === 'uid' || key === 'gid') header[key] = decimal(value);
    else if (key === 'SCHILY.devmajor') header.major = decimal(value);
    else if (key === 'SCHILY.devminor') header.minor = decimal(value);
    else if (key === 'mtime') {
      if (!/^-?\d{1,18}(\.\d*)?$/.test(value)) throw badArchive('a PAX time is malformed');
      header.mtime = Number(value);
    }
  }
  header.name = records.findLast(([key]) => key === 'GNU.sparse.name')?.[1] || header.name;
}

export function xattrsOf(records: PaxRecords): [name: string, value: string][] {
  return records
    .filter(([key]) => key.startsWith(XATTR_PREFIX))
    .map(([key, value]) => [key.slice(XATTR_PREFIX.length), value]);
}
