// Readers check a parsed document, fill in its defaults and give its type, all from one description.
import { DavitError, parseQuantity } from 'davit/sdk';

export type Reader<T> = (value: unknown, path: string) => T;
type Fields = Record<string, Reader<unknown>>;
type OptionalKeys<F extends Fields> = {
  [K in keyof F]: undefined extends ReturnType<F[K]> ? K : never;
}[keyof F];
type Shape<F extends Fields> = { [K in Exclude<keyof F, OptionalKeys<F>>]: ReturnType<F[K]> } & {
  [K in OptionalKeys<F>]?: ReturnType<F[K]>;
};

const MOST_ITEMS = 4096;

export function refuse(path: string, problem: string): never {
  throw new DavitError('InvalidArgument', `${path || 'the object'} ${problem}`);
}

export function quote(value: string): string {
  return JSON.stringify(value.length > 100 ? `${value.slice(0, 100)}…` : value);
}

function child(path: string, key: string): string {
  if (!/^\w{1,64}$/.test(key)) return `${path}[${quote(key)}]`;
  return path ? `${path}.${key}` : key;
}

function mismatch(value: unknown, path: string, expected: string): never {
  return refuse(path, value == null ? 'is required' : `must be ${expected}`);
}

function entries(value: unknown, path: string): [string, unknown][] {
  if (!value || typeof value !== 'object' || Array.isArray(value)) mismatch(value, path, 'a mapping');
  const all = Object.entries(value);
  return all.length > MOST_ITEMS ? refuse(path, `has more than ${MOST_ITEMS} entries`) : all;
}

export const anyText: Reader<string> = (value, path) =>
  typeof value === 'string'
    ? value
    : mismatch(value, path, typeof value === 'object' ? 'text' : 'text: put it in quotes');

export const text: Reader<string> = (value, path) => {
  const given = anyText(value, path);
  return given.includes('\0') ? refuse(path, 'must not hold a NUL character') : given;
};

export const flag: Reader<boolean> = (value, path) =>
  typeof value === 'boolean' ? value : mismatch(value, path, 'true or false, without quotes');

/** For what a server writes, and so writes anew here. */
export const dropped: Reader<undefined> = () => undefined;

export function textThat(isRight: (given: string) => unknown, expected: string): Reader<string> {
  return (value, path) => {
    const given = text(value, path);
    return isRight(given) ? given : refuse(path, `must be ${expected}, not ${quote(given)}`);
  };
}

export function integer(least: number, most: number): Reader<number> {
  return (value, path) =>
    typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most
      ? value
      : mismatch(value, path, `a whole number from ${least} to ${most}, without quotes`);
}

export function oneOf<const T extends string | number | boolean>(...choices: T[]): Reader<T> {
  const expected = choices.map((choice) => JSON.stringify(choice)).join(' or ');
  return (value, path) =>
    choices.find((choice) => choice === value) ??
    mismatch(value, path, `${expected}; nothing else is supported`);
}

export const quantity: Reader<string> = (value, path) => {
  const given = typeof value === 'number' || typeof value === 'bigint' ? String(value) : text(value, path);
  try {
    const billionths = parseQuantity(given);
    if (billionths >= 0n && billionths < 2n ** 63n * 10n ** 9n) return given;
  } catch {
    // Refused below, with the field's path.
  }
  return refuse(path, `must be a quantity from 0 to under 8Ei, such as 500m, 2 or 64Mi, not ${quote(given)}`);
};

export function optional<T>(read: Reader<T>): Reader<T | undefined> {
  return (value, path) => (value == null ? undefined : read(value, path));
}

export function defaulted<T>(read: Reader<T>, fallback: unknown): Reader<T> {
  return (value, path) => read(value ?? fallback, path);
}

export function list<T>(read: Reader<T>): Reader<T[]> {
  return (value, path) => {
    if (!Array.isArray(value)) mismatch(value, path, 'a list');
    if (value.length > MOST_ITEMS) refuse(path, `has more than ${MOST_ITEMS} items`);
    return value.map((item, index) => read(item, `${path}[${index}]`));
  };
}

export function mapping<T>(readKey: Reader<string>, read: Reader<T>): Reader<Record<string, T>> {
  return (value, path) =>
    Object.fromEntries(
      entries(value, path).map(([key, item]) => [
        readKey(key, `${path}: a key`),
        read(item, child(path, key)),
      ]),
    );
}

/** `check` sees the fields together, and may complete them. */
export function object<F extends Fields>(
  fields: F,
  check?: (value: Shape<F>, path: string) => void,
): Reader<Shape<F>> {
  return (value, path) => {
    const given = new Map(entries(value, path));
    const unknown = [...given.keys()].filter((key) => !Object.hasOwn(fields, key));
    if (unknown.length > 0) {
      const named = unknown.slice(0, 8).map((key) => child(path, key));
      const verb = unknown.length > 1 ? 'are' : 'is';
      refuse(named.join(', '), `${verb} not supported (supported: ${Object.keys(fields).join(', ')})`);
    }
    const read = Object.entries(fields).map(([key, reader]) => [
      key,
      reader(given.get(key), child(path, key)),
    ]);
    const result = Object.fromEntries(read.filter(([, item]) => item !== undefined)) as Shape<F>;
    check?.(result, path);
    return result;
  };
}

export function exactlyOne(value: object, path: string, keys: string[]): void {
  if (keys.filter((key) => key in value).length !== 1)
    refuse(path, `needs exactly one of ${keys.join(', ')}`);
}

export function distinct(values: string[], path: string, what: string): void {
  const seen = new Set<string>();
  for (const value of values) {
    if (seen.has(value)) refuse(path, `has the ${what} ${quote(value)} twice`);
    seen.add(value);
  }
}
