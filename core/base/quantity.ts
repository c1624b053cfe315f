// Kubernetes' resource quantities, such as `250m`, `1.5Gi` and `1e3`.
import { DavitError } from './errors.ts';

const ONE = 1_000_000_000n;
const MAX_BINARY = (2n ** 63n - 1n) * ONE;
const MAX_LENGTH = 128;
const MAX_EXPONENT = 308;
const DECIMAL_SUFFIXES = ['n', 'u', 'm', '', 'k', 'M', 'G', 'T', 'P', 'E'];
const BINARY_SUFFIXES = ['', 'Ki', 'Mi', 'Gi', 'Ti', 'Pi', 'Ei'];
const QUANTITY = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:([KMGTPE]i)|[eE]([+-]?\d+)|([numkMGTPE]?))$/;

function notQuantity(text: string, cause: string): DavitError {
  const shown = text.length > 40 ? `${text.slice(0, 40)}…` : text;
  return new DavitError('InvalidArgument', `${JSON.stringify(shown)} is not a quantity: ${cause}`);
}

/**
 * A Kubernetes quantity in billionths. As in Kubernetes, anything finer rounds away from zero,
 * and a value with a binary suffix stops at 2^63-1.
 */
export function parseQuantity(text: string | number): bigint {
  const written = typeof text === 'object' ? JSON.stringify(text) : String(text);
  if (written.length > MAX_LENGTH) throw notQuantity(written, `it is over ${MAX_LENGTH} characters`);
  const match = QUANTITY.exec(written);
  if (!match) throw notQuantity(written, 'write a number and a suffix, such as 2, 500m or 1.5Gi');
  const [, sign, whole, fraction = '', binary, exponent = '0', decimal = ''] = match;
  if (Math.abs(Number(exponent)) > MAX_EXPONENT) throw notQuantity(written, 'its exponent is out of range');

  const digits = BigInt(whole + fraction) << BigInt(10 * BINARY_SUFFIXES.indexOf(binary ?? ''));
  const power = 3 * DECIMAL_SUFFIXES.indexOf(decimal) + Number(exponent) - fraction.length;
  const scale = 10n ** BigInt(Math.abs(power));
  const exact = power >= 0 ? digits * scale : (digits + scale - 1n) / scale;
  const size = binary && exact > MAX_BINARY ? MAX_BINARY : exact;
  return sign === '-' ? -size : size;
}

function withLargestSuffix(amount: bigint, base: bigint, suffixes: string[]): string {
  let rest = amount;
  let index = 0;
  for (; index < suffixes.length - 1 && rest % base === 0n; index++) rest /= base;
  return `${rest}${suffixes[index]}`;
}

/** Kubernetes' canonical text: a whole number and the largest suffix that loses nothing. */
export function formatQuantity(billionths: bigint, format: 'decimal' | 'binary'): string {
  if (billionths === 0n) return '0';
  const size = billionths < 0n ? -billionths : billionths;
  return format === 'binary' && size % ONE === 0n && size >= 1024n * ONE
    ? withLargestSuffix(billionths / ONE, 1024n, BINARY_SUFFIXES)
    : withLargestSuffix(billionths, 1000n, DECIMAL_SUFFIXES);
}
