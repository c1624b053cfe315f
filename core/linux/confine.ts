import { closeSync, openSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { isMainThread } from 'node:worker_threads';
import { DavitError } from '../base/errors.ts';
import { cFunction, check } from './libc.ts';

const CLONE_FS = 0x200;

const unshare = cFunction('int unshare(int flags)');
const chroot = cFunction('int chroot(const char *path)');
const chdir = cFunction('int chdir(const char *path)');
const fchdir = cFunction('int fchdir(int fd)');
const umask = cFunction('unsigned int umask(unsigned int mask)');

/**
 * Runs `work` with `root` as this worker thread's root, and a umask of zero. One at a time per thread.
 * Only synchronous calls are confined, as the others run on the thread pool. `work` cannot load modules.
 */
export async function confined<T>(root: string, work: () => Promise<T> | T): Promise<T> {
  if (isMainThread) throw new DavitError('Internal', 'only a worker thread can be confined');
  // The pool starts at first use, and would share the root of the thread that started it.
  await stat(root);
  check(unshare(CLONE_FS), 'unshare');
  const hostRoot = openSync('/', 'r');
  const mask = umask(0);
  try {
    check(chroot(root), 'chroot', root);
    check(chdir('/'), 'chdir');
    return await work();
  } finally {
    // A thread that stayed inside would keep the mount busy.
    check(fchdir(hostRoot), 'fchdir');
    check(chroot('.'), 'chroot');
    umask(mask);
    closeSync(hostRoot);
  }
}
