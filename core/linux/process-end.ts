import { closeSync } from 'node:fs';
import { openProcess, processStartTime } from './process.ts';
import { whenReady } from './readiness.ts';

/** Resolves when the process has ended, whoever's child it is. */
export function processEnded({ pid, startTime }: { pid: number; startTime: string }): Promise<void> {
  return new Promise((resolve) => {
    const fd = openProcess(pid);
    if (fd === undefined) return resolve();
    const ended = (): void => {
      closeSync(fd);
      resolve();
    };
    if (processStartTime(pid) === startTime) whenReady(fd, 'readable', ended);
    else ended();
  });
}
