// Typed readers for parsed documents. A field's type decides what a YAML scalar means, as in CDI's own
// library: `name: 01` is the text "01" and `fileMode: 0666` is octal. A JSON Schema cannot say that.
import { DavitError } from 'davit/sdk';

export type Reader<T> = (value: unknown, field: string) => T;

export function fail(field: string, problem: string): never {
  throw new DavitError('InvalidArgument', `${field || 'the spec'} ${problem}`);
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}

function fieldsOf(value: unknown, field: string): Record<string, unknown> {
  if (isAbsent(value)) return {};
  if (typeof value !== 'object' || Array.isArray(value)) fail(field, 'must be a mapping');
  return value as Record<string, unknown>;
}

/** Absent reads as empty. */
export function text(value: unknown, field: string): string {
  if (isAbsent(value)) return '';
  if (typeof value === 'object' || String(value).includes('\0')) fail(field, 'must be text');
  return String(value);
}

export function requiredText(value: unknown, field: string): string {
  return text(value, field) || fail(field, 'is required');
}

export function matching(pattern: RegExp, expected: string): Reader<string> {
  return (value, field) => {
    const given = text(value, field);
    if (pattern.test(given)) return given;
    return fail(field, given ? `must be ${expected}, not ${JSON.stringify(given)}` : 'is required');
  };
}

export function uint32(value: unknown, field: string): number {
  const given = text(value, field);
  const digits = given.replace(/(?<=\w)_/g, '').replace(/^0(?=\d)/, '0o');
  const number = /^\d/.test(digits) ? Number(digits) : Number.NaN;
  if (Number.isInteger(number) && number < 2 ** 32) return number;
  return fail(field, `must be a whole number from 0 to 4294967295, not ${JSON.stringify(given)}`);
}

export function flag(value: unknown, field: string): boolean {
  return /^(true|y|yes|on)$/i.test(
    matching(/^(true|y|yes|on|false|n|no|off|)$/i, 'true or false')(value, field),
  );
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

export function textMap(value: unknown, field: string): Record<string, string> {
  const entries = Object.entries(fieldsOf(value, field));
  return Object.fromEntries(entries.map(([key, item]) => [key, text(item, `${field}.${key}`)]));
}

/** Refuses unknown fields, which are usually misspelt ones. */
export function record<T>(readers: { [Key in keyof T]-?: Reader<T[Key]> }): Reader<T> {
  const known = Object.keys(readers) as (keyof T & string)[];
  return (value, field) => {
    const fields = fieldsOf(value, field);
    const inside = (key: string): string => (field ? `${field}.${key}` : key);
    const unknown = Object.keys(fields).find((key) => !Object.hasOwn(readers, key));
    if (unknown !== undefined) fail(inside(unknown), `is not a known field (known: ${known.join(', ')})`);
    return Object.fromEntries(known.map((key) => [key, readers[key](fields[key], inside(key))])) as T;
  };
}
