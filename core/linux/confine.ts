import { closeSync, openSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { isMainThread } from 'node:worker_threads';
import { DavitError } from '../base/errors.ts';
import { cFunction, check } from './libc.ts';
import { changeRoot, restoreRoot, stopSharingRoot } from './thread-root.ts';

const chdir = cFunction('int chdir(const char *path)');
const umask = cFunction('unsigned int umask(unsigned int mask)');

/**
 * Runs `work` with `root` as this worker thread's root, and a umask of zero. One at a time per thread.
 * Only synchronous calls are confined, as the others run on the thread pool. `work` cannot load modules.
 */
export async function confined<T>(root: string, work: () => Promise<T> | T): Promise<T> {
  if (isMainThread) throw new DavitError('Internal', 'only a worker thread can be confined');
  // The pool starts at first use, and would share the root of the thread that started it.
  await stat(root);
  stopSharingRoot();
  const hostRoot = openSync('/', 'r');
  const mask = umask(0);
  try {
    changeRoot(root);
    check(chdir('/'), 'chdir');
    return await work();
  } finally {
    // A thread that stayed inside would keep the mount busy.
    restoreRoot(hostRoot);
    umask(mask);
    closeSync(hostRoot);
  }
}
