// Kubernetes' CEL functions, by signature.
import { DavitError, parseQuantity } from 'davit/sdk';
import { charge, chargeForText } from './cost.ts';
import { findAll, regexFor } from './regex.ts';
import { remember } from './remember.ts';
import { compare, Semver } from './semver.ts';
import { Quantity } from './values.ts';

type Functions = Record<string, (...args: never[]) => unknown>;

const ONE = 1_000_000_000n;
const quantity = remember(256, (text) => new Quantity(parseQuantity(text)));
const strictSemver = remember(256, Semver.parse);
const semver = (text: string, loose = false): Semver =>
  loose ? Semver.parseLoosely(text) : strictSemver(text);

function fail(message: string): never {
  throw new DavitError('InvalidArgument', message);
}

function succeeds(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch {
    charge(100);
    return false;
  }
}

function isInteger({ billionths }: Quantity): boolean {
  return billionths % ONE === 0n && BigInt.asIntN(64, billionths / ONE) === billionths / ONE;
}

export function equal(left: unknown, right: unknown): boolean {
  charge(1);
  if (left instanceof Quantity) return right instanceof Quantity && left.billionths === right.billionths;
  if (left instanceof Semver) return right instanceof Semver && left.compareTo(right) === 0;
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, index) => equal(item, right[index]));
  }
  if (left instanceof Map && right instanceof Map) {
    return (
      left.size === right.size &&
      [...left].every(([key, item]) => right.has(key) && equal(item, right.get(key)))
    );
  }
  if (left instanceof Uint8Array && right instanceof Uint8Array) return Buffer.compare(left, right) === 0;
  // An int, a uint and a double of one value are equal.
  const [mine, theirs] = [left?.valueOf(), right?.valueOf()];
  return isNumber(mine) && isNumber(theirs) ? mine <= theirs && mine >= theirs : mine === theirs;
}

function isNumber(value: unknown): value is number | bigint {
  return typeof value === 'number' || typeof value === 'bigint';
}

function ordering<Value>(type: string, order: (left: Value, right: Value) => number): Functions {
  return {
    [`${type}.compareTo(${type}): int`]: (left: Value, right: Value) => BigInt(order(left, right)),
    [`${type}.isLessThan(${type}): bool`]: (left: Value, right: Value) => order(left, right) < 0,
    [`${type}.isGreaterThan(${type}): bool`]: (left: Value, right: Value) => order(left, right) > 0,
  };
}

const QUANTITIES: Functions = {
  'quantity(string): Quantity': quantity,
  'isQuantity(string): bool': (text: string) => succeeds(() => quantity(text)),
  'sign(Quantity): int': (q: Quantity) => BigInt(compare(q.billionths, 0n)),
  'Quantity.isInteger(): bool': isInteger,
  'Quantity.asInteger(): int': (q: Quantity) =>
    isInteger(q) ? q.billionths / ONE : fail('asInteger: the quantity is not a 64-bit integer'),
  'Quantity.asApproximateFloat(): double': (q: Quantity) => Number(`${q.billionths}e-9`),
  'Quantity.add(Quantity): Quantity': (q: Quantity, other: Quantity) =>
    new Quantity(q.billionths + other.billionths),
  'Quantity.sub(Quantity): Quantity': (q: Quantity, other: Quantity) =>
    new Quantity(q.billionths - other.billionths),
  'Quantity.add(int): Quantity': (q: Quantity, units: bigint) => new Quantity(q.billionths + units * ONE),
  'Quantity.sub(int): Quantity': (q: Quantity, units: bigint) => new Quantity(q.billionths - units * ONE),
  ...ordering<Quantity>('Quantity', (left, right) => compare(left.billionths, right.billionths)),
};

const VERSIONS: Functions = {
  'semver(string): Semver': semver,
  'semver(string, bool): Semver': semver,
  'isSemver(string): bool': (text: string) => succeeds(() => semver(text)),
  'isSemver(string, bool): bool': (text: string, loose: boolean) => succeeds(() => semver(text, loose)),
  'Semver.major(): int': (version: Semver) => version.release[0],
  'Semver.minor(): int': (version: Semver) => version.release[1],
  'Semver.patch(): int': (version: Semver) => version.release[2],
  ...ordering<Semver>('Semver', (left, right) => left.compareTo(right)),
};

function join(parts: unknown[], separator = ''): string {
  if (parts.some((part) => typeof part !== 'string')) fail('join: the list holds more than strings');
  chargeForText(parts.length * separator.length);
  return parts.join(separator);
}

function replace(text: string, old: string, replacement: string, limit = -1n): string {
  const parts = old ? text.split(old) : ['', ...text, ''];
  const kept = limit < 0n ? [] : parts.splice(Number(limit) + 1);
  return [join(parts, replacement), ...kept].join(old);
}

const STRINGS: Functions = {
  'matches(string, string): bool': (text: string, pattern: string) => regexFor(pattern, text).test(text),
  'string.matches(string): bool': (text: string, pattern: string) => regexFor(pattern, text).test(text),
  'string.find(string): string': (text: string, pattern: string) => findAll(text, pattern, 1n)[0] ?? '',
  'string.findAll(string): list<string>': findAll,
  'string.findAll(string, int): list<string>': findAll,
  'string.charAt(int): string': (text: string, index: bigint) =>
    [...text, ''][Number(index)] ?? fail(`charAt: index ${index} is out of range`),
  'string.lowerAscii(): string': (text: string) => text.replace(/[A-Z]+/g, (run) => run.toLowerCase()),
  'string.upperAscii(): string': (text: string) => text.replace(/[a-z]+/g, (run) => run.toUpperCase()),
  'string.replace(string, string): string': replace,
  'string.replace(string, string, int): string': replace,
  'list<string>.join(): string': join,
  'list<string>.join(string): string': join,
};

const includes = (list: unknown[], wanted: unknown): boolean => list.some((item) => equal(item, wanted));
const includesAll = (list: unknown[], wanted: unknown[]): boolean =>
  wanted.every((item) => includes(list, item));

function order(left: unknown, right: unknown): number {
  const comparable = isNumber(left)
    ? isNumber(right)
    : typeof left === typeof right && typeof left !== 'object';
  return comparable ? compare(left, right) : fail('the items of the list have no order');
}

function extreme(list: unknown[], direction: number): unknown {
  if (list.length === 0) fail('an empty list has no min or max');
  return list.reduce((best, item) => (order(item, best) === direction ? item : best));
}

function sum(list: unknown[]): unknown {
  if (list.every((item) => typeof item === 'bigint')) {
    const total = list.reduce((all, item) => all + item, 0n);
    return BigInt.asIntN(64, total) === total ? total : fail('sum: integer overflow');
  }
  if (list.every((item) => typeof item === 'number')) return list.reduce((all, item) => all + item);
  return fail('sum: the list must hold only ints or only doubles');
}

const LISTS: Functions = {
  'list<A>.indexOf(A): int': (list: unknown[], wanted: unknown) =>
    BigInt(list.findIndex((item) => equal(item, wanted))),
  'list<A>.lastIndexOf(A): int': (list: unknown[], wanted: unknown) =>
    BigInt(list.findLastIndex((item) => equal(item, wanted))),
  'list.min(): dyn': (list: unknown[]) => extreme(list, -1),
  'list.max(): dyn': (list: unknown[]) => extreme(list, 1),
  'list.sum(): dyn': sum,
  'list.isSorted(): bool': (list: unknown[]) =>
    list.every((item, at) => at === 0 || order(list[at - 1], item) <= 0),
  'list.sort(): list': (list: unknown[]) => list.toSorted(order),
  'list.reverse(): list': (list: unknown[]) => list.toReversed(),
  'list.distinct(): list': (list: unknown[]) =>
    list.filter((item, at) => list.findIndex((other) => equal(other, item)) === at),
  'list.slice(int, int): list': (list: unknown[], start: bigint, end: bigint) =>
    start >= 0n && start <= end && end <= list.length
      ? list.slice(Number(start), Number(end))
      : fail(`slice: ${start} to ${end} is out of range`),
  'dyn.includes(dyn): bool': (value: unknown, wanted: unknown) =>
    includes(Array.isArray(value) ? value : [value], wanted),
  'Sets.contains(list, list): bool': (_: unknown, list: unknown[], wanted: unknown[]) =>
    includesAll(list, wanted),
  'Sets.equivalent(list, list): bool': (_: unknown, left: unknown[], right: unknown[]) =>
    includesAll(left, right) && includesAll(right, left),
  'Sets.intersects(list, list): bool': (_: unknown, left: unknown[], right: unknown[]) =>
    left.some((item) => includes(right, item)),
};

export const FUNCTIONS: Functions = { ...QUANTITIES, ...VERSIONS, ...STRINGS, ...LISTS };
