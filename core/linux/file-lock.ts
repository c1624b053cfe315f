import { closeSync, constants, openSync } from 'node:fs';
import { errnoOf } from '../base/errors.ts';
import { cFunction, check } from './libc.ts';

const LOCK_EX = 2;
const LOCK_NB = 4;

const flock = cFunction('int flock(int fd, int operation)');

/** Returns what releases the lock, or undefined if it is held. It also ends with the process. */
export function tryLockFile(path: string): (() => void) | undefined {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    check(flock(fd, LOCK_EX | LOCK_NB), 'flock', path);
  } catch (error) {
    closeSync(fd);
    if (errnoOf(error) === 'EAGAIN') return undefined;
    throw error;
  }
  let held = true;
  return (): void => {
    if (held) closeSync(fd);
    held = false;
  };
}
