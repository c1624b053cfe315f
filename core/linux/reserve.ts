import { closeSync, fstatSync, openSync } from 'node:fs';
import { cFunction, check, failedWith } from './libc.ts';

const FALLOC_FL_KEEP_SIZE = 1;

const fallocate = cFunction('int fallocate(int fd, int mode, int64_t offset, int64_t length)');

/** Sets disk space aside for a file to grow into, where its file system can. Throws if there is none. */
export function reserveGrowth(path: string, bytes: number): void {
  const fd = openSync(path, 'r+');
  try {
    const result = fallocate(fd, FALLOC_FL_KEEP_SIZE, fstatSync(fd).size, bytes);
    if (result < 0 && failedWith('ENOSPC', 'EDQUOT')) check(result, 'fallocate', path);
  } finally {
    closeSync(fd);
  }
}
