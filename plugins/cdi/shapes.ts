// Typed readers for parsed documents. A field's type decides what a YAML scalar means, as in CDI's own
// library: `name: 01` is the text "01" and `fileMode: 0666` is octal. A JSON Schema cannot say that.
import { DavitError } from 'davit/sdk';

export type Reader<T> = (value: unknown, field: string) => T;

/** A YAML scalar written without quotes, which may be text, a number or a flag. */
export class Unquoted {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export function fail(field: string, problem: string): never {
  throw new DavitError('InvalidArgument', `${field || 'the spec'} ${problem}`);
}

/** Safe and short enough for a one-line error. */
export function quoted(given: string): string {
  return JSON.stringify(given.length > 80 ? `${given.slice(0, 80)}…` : given);
}

function inside(field: string, key: string): string {
  const name = /^[\w./-]{1,80}$/.test(key) ? key : quoted(key);
  return field ? `${field}.${name}` : name;
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}

function fieldsOf(value: unknown, field: string): Record<string, unknown> {
  if (isAbsent(value)) return {};
  if (typeof value !== 'object' || Array.isArray(value) || value instanceof Unquoted)
    fail(field, 'must be a mapping');
  return value as Record<string, unknown>;
}

/** Absent reads as empty. */
export function text(value: unknown, field: string): string {
  if (isAbsent(value)) return '';
  const given = value instanceof Unquoted ? value.text : value;
  if (typeof given === 'object') fail(field, 'must be a single value, not a list or a mapping');
  if (String(given).includes('\0')) fail(field, 'must not hold a NUL character');
  return String(given);
}

export function requiredText(value: unknown, field: string): string {
  return text(value, field) || fail(field, 'is required');
}

export function matching(pattern: RegExp, expected: string): Reader<string> {
  return (value, field) => {
    const given = text(value, field);
    if (pattern.test(given)) return given;
    return fail(field, given ? `must be ${expected}, not ${quoted(given)}` : 'is required');
  };
}

export function uint32(value: unknown, field: string): number {
  const given = text(value, field);
  if (typeof value === 'string') fail(field, `must be a number without quotes, not ${quoted(given)}`);
  const digits = given.replace(/^\+|(?<=\w)_/g, '').replace(/^0(?=\d)/, '0o');
  const number = /^\d/.test(digits) ? Number(digits) : Number.NaN;
  if (Number.isInteger(number) && number < 2 ** 32) return number;
  return fail(field, `must be a whole number from 0 to 4294967295, not ${quoted(given)}`);
}

export function flag(value: unknown, field: string): boolean {
  const given = text(value, field);
  if (typeof value === 'string' && /^(true|false)$/i.test(given))
    fail(field, `must be ${given} without quotes`);
  if (/^(true|y|yes|on)$/i.test(given)) return true;
  if (isAbsent(value) || /^(false|n|no|off)$/i.test(given)) return false;
  return fail(field, `must be true or false, not ${quoted(given)}`);
}

export function optional<T>(read: Reader<T>): Reader<T | undefined> {
  return (value, field) => (isAbsent(value) ? undefined : read(value, field));
}

export function listOf<T>(read: Reader<T>): Reader<T[]> {
  return (value, field) => {
    if (isAbsent(value)) return [];
    if (!Array.isArray(value)) fail(field, 'must be a list');
    return value.map((item, index) => read(item, `${field}[${index}]`));
  };
}

/** A list whose null items are skipped, as CDI's library does for some. */
export function valuesOf<T>(read: Reader<T>): Reader<T[]> {
  return (value, field) => listOf(optional(read))(value, field).filter((item) => item !== undefined);
}

export function refuseRepeats<Key extends string>(
  items: Record<Key, string>[],
  key: Key,
  field: string,
): void {
  const seen = new Set<string>();
  for (const { [key]: value } of items) {
    if (seen.has(value)) fail(field, `has the ${key} ${quoted(value)} twice`);
    seen.add(value);
  }
}

export function textMap(value: unknown, field: string): Record<string, string> {
  const entries = Object.entries(fieldsOf(value, field));
  return Object.fromEntries(entries.map(([key, item]) => [key, text(item, inside(field, key))]));
}

/** Refuses unknown fields, which are usually misspelt ones. */
export function record<T>(readers: { [Key in keyof T]-?: Reader<T[Key]> }): Reader<T> {
  const known = Object.keys(readers) as (keyof T & string)[];
  return (value, field) => {
    const fields = fieldsOf(value, field);
    const unknown = Object.keys(fields).find((key) => !Object.hasOwn(readers, key));
    if (unknown !== undefined)
      fail(inside(field, unknown), `is not a known field (known: ${known.join(', ')})`);
    return Object.fromEntries(known.map((key) => [key, readers[key](fields[key], inside(field, key))])) as T;
  };
}
