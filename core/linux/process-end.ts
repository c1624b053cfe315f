import { closeFd } from './libc.ts';
import { openProcess, processStartTime } from './process.ts';
import { whenReady } from './readiness.ts';

interface Target {
  pid: number;
  startTime: string;
}

/** Calls back when the process has ended, whoever's child it is. Returns a function that stops the wait. */
export function whenEnded({ pid, startTime }: Target, callback: () => void): () => void {
  let fd = openProcess(pid);
  const close = (): void => {
    if (fd !== undefined) closeFd(fd);
    fd = undefined;
  };
  const ended = (): void => {
    close();
    callback();
  };
  if (fd === undefined || processStartTime(pid) !== startTime) {
    ended();
    return close;
  }
  const watch = whenReady(fd, 'readable', ended);
  return (): void => {
    watch.cancel();
    close();
  };
}

export function processEnded(target: Target): Promise<void> {
  return new Promise((resolve) => whenEnded(target, resolve));
}
