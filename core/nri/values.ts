// Small conversions between NRI's wire values and plain ones.
import { DavitError } from '../base/errors.ts';
import type { Int64 } from '../base/oci-spec.ts';

export function boxed<T>(value: T | undefined): { value: T } | undefined {
  return value === undefined ? undefined : { value };
}

export function wide(value: Int64 | undefined): bigint | undefined {
  return value === undefined ? undefined : BigInt(value);
}

export function boxedWide(value: Int64 | undefined): { value: bigint } | undefined {
  return boxed(wide(value));
}

/** A number where that is exact. */
export function narrow(value: bigint): Int64 {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

export function unboxed(box: { value: bigint } | undefined): Int64 | undefined {
  return box && narrow(box.value);
}

/** Leaves out undefined fields, so that spreading the result overwrites nothing by accident. */
export function defined<T extends object>(fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T;
}

export function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.keys(value).length > 0 ? value : undefined;
}

export function enumName(names: Record<string, number>, value: number, field: string): string {
  const name = Object.keys(names).find((candidate) => names[candidate] === value);
  if (name === undefined) throw new DavitError('InvalidArgument', `${field} has the unknown value ${value}`);
  return name;
}

export function enumValue<T extends number>(names: Record<string, T>, name: string): T {
  const value = names[name];
  if (value !== undefined) return value;
  throw new DavitError('InvalidArgument', `${name} is not one of ${Object.keys(names).join(', ')}`);
}

export function splitEnv(entry: string): { key: string; value: string } {
  const at = entry.indexOf('=');
  return at < 0 ? { key: entry, value: '' } : { key: entry.slice(0, at), value: entry.slice(at + 1) };
}

/** The key that `-KEY` asks to remove; undefined for an ordinary key. */
export function removedKey(key: string): string | undefined {
  return key.startsWith('-') ? key.slice(1) : undefined;
}

/** `items` with `item` in place of the first match and without the other matches; appended if none matches. */
export function replaced<T>(items: readonly T[], matches: (item: T) => boolean, item?: T): T[] {
  const at = items.findIndex(matches);
  const rest = items.filter((other) => !matches(other));
  if (item !== undefined) rest.splice(at < 0 ? rest.length : at, 0, item);
  return rest;
}
