// Small checks that name the field at fault.
import { DavitError, parseQuantity, stringifyJson } from 'davit/sdk';
import type { DeviceConfiguration, DeviceSelector, Quantity } from '../api.ts';
import { QUALIFIED_NAME } from './shapes.ts';

const MAX_OPAQUE_BYTES = 10 * 1024;

export function refuse(field: string, why: string): never {
  throw new DavitError('InvalidArgument', `${field} ${why}`);
}

/** Gives each item with its field's path. */
export function each<T>(field: string, items: T[] = []): [string, T][] {
  return items.map((item, at) => [`${field}[${at}]`, item]);
}

function naming<T>(field: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new DavitError('InvalidArgument', `${field}: ${(cause as Error).message}`, { cause });
  }
}

export function amountOf(field: string, value: Quantity): bigint {
  const amount = naming(field, () => parseQuantity(value));
  return amount < 0n ? refuse(field, 'must not be negative') : amount;
}

export function setFields<T extends object>(value: T, keys: (keyof T & string)[]): string[] {
  return keys.filter((key) => value[key] !== undefined && value[key] !== false);
}

export function exactlyOne<T extends object>(field: string, value: T, keys: (keyof T & string)[]): void {
  if (setFields(value, keys).length !== 1) refuse(field, `must set exactly one of ${keys.join(', ')}`);
}

export function distinct(field: string, names: string[]): void {
  const repeated = names.find((name, at) => names.indexOf(name) !== at);
  if (repeated !== undefined) refuse(field, `has ${JSON.stringify(repeated)} twice`);
}

export function checkQualifiedName(field: string, name: string): void {
  if (!QUALIFIED_NAME.test(name))
    refuse(field, 'must be named [DOMAIN/]NAME, where NAME is a C identifier of up to 32 characters');
}

export function checkDataSize(field: string, data: unknown): void {
  if (Buffer.byteLength(stringifyJson(data ?? {})) > MAX_OPAQUE_BYTES)
    refuse(field, 'must be at most 10 KiB');
}

export function checkConfig(field: string, config?: DeviceConfiguration[]): void {
  for (const [at, { opaque }] of each(field, config))
    checkDataSize(`${at}.opaque.parameters`, opaque?.parameters);
}

export async function checkSelectors(field: string, selectors: DeviceSelector[] = []): Promise<void> {
  if (selectors.length === 0) return;
  const { compileSelector } = await import('../cel/index.ts');
  for (const [at, { cel }] of each(field, selectors))
    naming(`${at}.cel.expression`, () => compileSelector(cel?.expression ?? ''));
}
