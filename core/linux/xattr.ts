// Extended attributes. Symlinks are not followed. Paths are bytes and names latin1, as neither need be UTF-8.
import { cString } from './c-string.ts';
import { cFunction, check, failedWith } from './libc.ts';

const lsetxattr = cFunction('int lsetxattr(void *path, void *name, void *value, size_t size, int flags)');
const lgetxattr = cFunction('long lgetxattr(void *path, void *name, void *value, size_t size)');
const llistxattr = cFunction('long llistxattr(void *path, void *names, size_t size)');
const lremovexattr = cFunction('int lremovexattr(void *path, void *name)');

/** The kernel's limit for a value, and for a list of names. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

export function setXattr(path: Buffer, name: string, value: Buffer): void {
  check(lsetxattr(cString(path), cString(name), value, value.length, 0), 'lsetxattr');
}

export function getXattr(path: Buffer, name: string): Buffer {
  const length = check(lgetxattr(cString(path), cString(name), scratch, scratch.length), 'lgetxattr');
  return Buffer.from(scratch.subarray(0, length));
}

export function listXattrs(path: Buffer): string[] {
  const length = llistxattr(cString(path), scratch, scratch.length);
  if (length < 0 && failedWith('ENOTSUP', 'EOPNOTSUPP')) return [];
  return scratch.toString('latin1', 0, check(length, 'llistxattr')).split('\0').slice(0, -1);
}

export function removeXattr(path: Buffer, name: string): void {
  check(lremovexattr(cString(path), cString(name)), 'lremovexattr');
}
