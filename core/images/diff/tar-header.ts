// Names and attributes are bytes, held as latin1. npm's tar writers would recode them as UTF-8.
import type { Attributes } from '../layers/attributes.ts';

export const BLOCK = 512;
const TYPE_FLAGS = { file: 0, link: 1, symlink: 2, char: 3, block: 4, folder: 5, pipe: 6 } as const;

export interface Entry extends Attributes {
  name: string;
  type: keyof typeof TYPE_FLAGS;
  size?: number;
  linkName?: string;
  major?: number;
  minor?: number;
}

/** The offset and width of ustar's fields. Text is under its PAX key. */
const TEXTS = { path: [0, 100], linkpath: [157, 100] } as const;
const NUMBERS = {
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  major: [329, 8],
  minor: [337, 8],
} as const;

type Fields = Partial<Record<keyof typeof TEXTS, string> & Record<keyof typeof NUMBERS, number>>;

export function padding(size: number): Buffer {
  return Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}

/** Also returns the fields that did not fit. */
function ustar(flag: string, fields: Fields): { block: Buffer; overflow: [string, string][] } {
  const block = Buffer.alloc(BLOCK);
  const overflow: [string, string][] = [];
  for (const [key, [offset, width]] of Object.entries(TEXTS)) {
    const text = fields[key as keyof typeof TEXTS] ?? '';
    block.write(text, offset, width, 'latin1');
    if (text.length > width) overflow.push([key, text]);
  }
  for (const [key, [offset, width]] of Object.entries(NUMBERS)) {
    const value = fields[key as keyof typeof NUMBERS] ?? 0;
    const fits = value >= 0 && value < 8 ** (width - 1);
    block.write((fits ? value : 0).toString(8).padStart(width - 1, '0'), offset);
    if (!fits) overflow.push([key, String(value)]);
  }
  block.write(`        ${flag}`, 148);
  block.write('ustar\x0000', 257);
  const checksum = block.reduce((sum, byte) => sum + byte, 0);
  block.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148);
  return { block, overflow };
}

/** The length at the front counts its own digits. */
function paxRecord([key, value]: [string, string]): string {
  const rest = ` ${key}=${value}\n`;
  const guess = rest.length + String(rest.length).length;
  return `${rest.length + String(guess).length}${rest}`;
}

/** A ustar header, after a PAX one if it needs that. Times are cut to whole seconds. */
export function tarHeader({ name, type, linkName, xattrs, mtime, ...numbers }: Entry): Buffer {
  const fields = { ...numbers, path: name, linkpath: linkName, mtime: Math.floor(mtime) };
  const { block, overflow } = ustar(String(TYPE_FLAGS[type]), fields);
  for (const [key, value] of xattrs) overflow.push([`SCHILY.xattr.${key}`, value]);
  if (overflow.length === 0) return block;
  const records = Buffer.from(overflow.map(paxRecord).join(''), 'latin1');
  const pax = ustar('x', { path: 'PaxHeader', mode: 0o644, size: records.length });
  return Buffer.concat([pax.block, records, padding(records.length), block]);
}
