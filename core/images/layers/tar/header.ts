import { badArchive } from './byte-reader.ts';

export const BLOCK = 512;
const SPACE = 0x20;

/** Text is held as latin1, one character per byte, because names need not be UTF-8. */
export interface Header {
  flag: string;
  name: string;
  linkName: string;
  size: number;
  mode: number;
  uid: number;
  gid: number;
  /** In seconds. */
  mtime: number;
  major: number;
  minor: number;
}

export function textField(block: Buffer, start: number, length: number): string {
  let end = start;
  while (end < start + length && block[end] !== 0) end++;
  return end === start ? '' : block.toString('latin1', start, end);
}

/** Octal text, or GNU's big-endian two's complement when the top bit is set. */
export function numberField(block: Buffer, start: number, length: number): number {
  if ((block[start] as number) & 0x80) {
    const value = Number(
      BigInt.asIntN(length * 8 - 1, BigInt(`0x${block.toString('hex', start, start + length)}`)),
    );
    if (!Number.isSafeInteger(value)) throw badArchive('a number in a header is too large');
    return value;
  }
  return octalField(block, start, start + length);
}

/** Spaces and NULs may lead. Spaces may follow, and after a NUL anything. */
function octalField(block: Buffer, start: number, end: number): number {
  let at = start;
  let value = 0;
  while (at < end && (block[at] === SPACE || block[at] === 0)) at++;
  for (; at < end; at++) {
    const digit = (block[at] as number) - 0x30;
    if (digit < 0 || digit > 7) break;
    value = value * 8 + digit;
  }
  while (at < end && block[at] === SPACE) at++;
  if (at === end || block[at] === 0) return value;
  // The NUL that led was the end of an empty number.
  if (block.subarray(start, at).includes(0)) return 0;
  throw badArchive('a number in a header is not octal');
}

/** Undefined for the block of zeros that ends an archive. */
export function parseHeader(block: Buffer): Header | undefined {
  if (block[0] === 0 && block.every((byte) => byte === 0)) return undefined;
  checkSum(block);
  const flag = String.fromCharCode(block[156] || 0x30);
  const isDevice = flag === '3' || flag === '4';
  const name = textField(block, 0, 100);
  const prefix = block.toString('latin1', 257, 263) === 'ustar\0' ? textField(block, 345, 155) : '';
  return {
    flag,
    name: prefix ? `${prefix}/${name}` : name,
    linkName: textField(block, 157, 100),
    size: numberField(block, 124, 12),
    mode: numberField(block, 100, 8) & 0o7777,
    uid: numberField(block, 108, 8),
    gid: numberField(block, 116, 8),
    mtime: numberField(block, 136, 12),
    major: isDevice ? numberField(block, 329, 8) : 0,
    minor: isDevice ? numberField(block, 337, 8) : 0,
  };
}

function checkSum(block: Buffer): void {
  let sum = 0;
  let highBytes = 0;
  for (let index = 0; index < BLOCK; index++) {
    const byte = index >= 148 && index < 156 ? SPACE : (block[index] as number);
    sum += byte;
    highBytes += byte >> 7;
  }
  const stated = numberField(block, 148, 8);
  // Some old writers add the bytes as signed.
  if (stated !== sum && stated !== sum - highBytes * 256) throw badArchive("a header's checksum is wrong");
}
