// Readers for the kernel's text files about cgroups and processes, which may go away at any moment.
import { readFileSync } from 'node:fs';
import { unlessErrno } from '../../base/errors.ts';

/** Gone, going, switched off in this kernel, or hidden by a security module. */
const NO_READING = ['ENOENT', 'ENODEV', 'ESRCH', 'ENOTSUP', 'EACCES'];

export function ifReadable<T>(read: () => T): T | undefined {
  return unlessErrno(NO_READING, read);
}

export function readKernelFile(path: string): string | undefined {
  return ifReadable(() => readFileSync(path, 'latin1'));
}

/** The words of each line that has any. */
export function rows(text = ''): string[][] {
  return text.split('\n').flatMap((line) => (line.trim() ? [line.trim().split(/\s+/)] : []));
}

/** Undefined for all but a whole number, so also for `max` and `-1`, which mean no limit. */
export function count(text = ''): bigint | undefined {
  return /^\d+\n?$/.test(text) ? BigInt(text) : undefined;
}

/** Lines of `name 123`. */
export function counters(text: string | undefined): Partial<Record<string, bigint>> {
  return Object.fromEntries(rows(text).map(([name, value]) => [name, count(value)]));
}

/** Words of `name=value`. */
export function assignments(words: string[]): Partial<Record<string, string>> {
  return Object.fromEntries(words.map((word) => word.split('=')));
}

/** Never below zero, since the two are not read at one instant. */
export function less(total: bigint | undefined, part: bigint | undefined): bigint | undefined {
  if (total === undefined || part === undefined) return undefined;
  return total > part ? total - part : 0n;
}
