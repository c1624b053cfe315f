// A thread's root, working directory and umask, which it shares with the others until it asks not to.
import { cFunction, check, unshare } from './libc.ts';

const CLONE_FS = 0x200;

const chroot = cFunction('int chroot(const char *path)');
const fchdir = cFunction('int fchdir(int fd)');

/** Threads that this one starts later share them with it again. */
export function stopSharingRoot(): void {
  check(unshare(CLONE_FS), 'unshare');
}

export function changeRoot(path: string): void {
  check(chroot(path), 'chroot', path);
}

/** Takes open folders, since no path leads out of another root. */
export function restoreRoot(rootFd: number, directoryFd: number = rootFd): void {
  check(fchdir(rootFd), 'fchdir');
  changeRoot('.');
  check(fchdir(directoryFd), 'fchdir');
}
