import { closeSync, constants, fstatSync, openSync, readFileSync } from 'node:fs';
import { DavitError } from './errors.ts';

const DEFAULT_FILE_LIMIT: number = 1024 * 1024;

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // These formats all start with an ASCII character, so its zero half gives UTF-16 away.
  if (first === 0 && second) return 'utf-16be';
  if (first && second === 0) return 'utf-16le';
  return 'utf-8';
}

/** Text as people save it: UTF-8 or UTF-16, with or without a BOM, with any line ending. */
export function decodeText(bytes: Uint8Array, source: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw new DavitError('InvalidArgument', `${source}: not valid ${encoding}; save it as UTF-8`, { cause });
  }
  if (text.includes('\0')) throw new DavitError('InvalidArgument', `${source}: not text; save it as UTF-8`);
  return text.replace(/\r\n?/g, '\n');
}

/** Reads a file that a user wrote. A missing one throws `ENOENT`. */
export function readTextFile(path: string, limit: number = DEFAULT_FILE_LIMIT): string {
  // Without O_NONBLOCK, a FIFO under a config name would hang the process.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw new DavitError('InvalidArgument', `${path}: not a regular file`);
    if (stats.size > limit) {
      throw new DavitError('InvalidArgument', `${path}: ${stats.size} bytes is over the limit of ${limit}`);
    }
    return decodeText(readFileSync(fd), path);
  } finally {
    closeSync(fd);
  }
}
