// Paths inside a layer are latin1 text, clean and absolute, and the root is the empty string.
import { lstatSync, type Stats } from 'node:fs';
import { posix } from 'node:path';
import { DavitError, errnoOf } from '../../base/errors.ts';

/** Starts the name of an entry that removes another. */
export const WHITEOUT = '.wh.';
const PATH_LIMIT = 4095;

/** As under a real root, `..` stops at the top. */
export function cleanPath(unsafeName: string): string {
  const rooted = `/${unsafeName}`;
  const path = /\/[./]/.test(rooted) ? posix.normalize(rooted) : rooted;
  if (path.length > PATH_LIMIT) throw new DavitError('InvalidArgument', `a path is over ${PATH_LIMIT} bytes`);
  return path.endsWith('/') ? path.slice(0, -1) : path;
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf('/'), 0));
}

export function baseOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** The form that `fs` takes. It would encode a string as UTF-8. */
export function raw(path: string): string | Buffer {
  return /[\x80-\xff]/.test(path) ? bytes(path) : path || '/';
}

export function bytes(path: string): Buffer {
  return Buffer.from(path || '/', 'latin1');
}

export function lookAt(path: string): Stats | undefined {
  try {
    return lstatSync(raw(path), { throwIfNoEntry: false });
  } catch (error) {
    if (errnoOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** Safe to print: an image's author chose it. */
export function shown(path: string): string {
  return JSON.stringify(bytes(path.slice(0, 200)).toString()).replace(/\p{C}/gu, '?');
}
