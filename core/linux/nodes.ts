import { DavitError } from '../base/errors.ts';
import { cString } from './c-string.ts';
import { cFunction, check } from './libc.ts';

const mknod = cFunction('int mknod(void *path, unsigned int mode, uint64_t device)');

/** Makes a device or a pipe. `mode` includes the file type. */
export function makeNode(
  path: Buffer,
  mode: number,
  { major, minor }: { major: number; minor: number },
): void {
  if (major >= 2 ** 12 || minor >= 2 ** 20) {
    throw new DavitError('InvalidArgument', `Linux has no device number ${major}:${minor}`);
  }
  const device = ((minor & 0xff) | (major << 8) | ((minor >> 8) << 20)) >>> 0;
  check(mknod(cString(path), mode, device), 'mknod');
}
