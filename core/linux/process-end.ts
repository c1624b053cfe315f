import { closeFd } from './libc.ts';
import { isAlive, openProcess, type ProcessId } from './process.ts';
import { whenReady } from './readiness.ts';

/** Calls back when the process has ended, whoever's child it is. Returns a function that stops the wait. */
export function whenEnded(target: ProcessId, callback: () => void): () => void {
  let fd = openProcess(target.pid);
  const close = (): void => {
    if (fd !== undefined) closeFd(fd);
    fd = undefined;
  };
  const ended = (): void => {
    close();
    callback();
  };
  if (fd === undefined || !isAlive(target)) {
    ended();
    return close;
  }
  const watch = whenReady(fd, 'readable', ended);
  return (): void => {
    watch.cancel();
    close();
  };
}

export function processEnded(target: ProcessId): Promise<void> {
  return new Promise((resolve) => whenEnded(target, resolve));
}
