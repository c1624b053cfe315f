// conmon takes the daemon's death for the end of input. A sleeping process that holds the pipe open prevents that.
import { closeSync, constants, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { constants as os } from 'node:os';
import { join } from 'node:path';
import { DavitError, unlessErrno, unlessMissing } from '../../base/errors.ts';
import { identify, isAlive, type ProcessId, signalProcess } from '../../linux/process.ts';
import { processEnded } from '../../linux/process-end.ts';
import { findExecutable } from '../../linux/run.ts';
import { spawn } from '../../linux/spawn.ts';
import type { Container } from '../container/container.ts';

const FOR_WRITING = constants.O_WRONLY | constants.O_NONBLOCK;
const LONGEST_SLEEP = String(2 ** 31 - 1);

const notePath = ({ bundleDir }: Container): string => join(bundleDir, 'stdin-holder.json');

function holderOf(container: Container): ProcessId | undefined {
  const text = unlessMissing(() => readFileSync(notePath(container), 'utf8'));
  const holder: ProcessId | undefined = text ? JSON.parse(text) : undefined;
  return isAlive(holder) ? holder : undefined;
}

/** Call while the process, which has no terminal, waits to start. */
export function holdStdin(container: Container): void {
  const path = findExecutable('sleep');
  if (!path) throw new DavitError('FailedPrecondition', 'sleep is not installed; install coreutils');
  const fd = openSync(`/proc/${container.record.process?.pid}/fd/0`, FOR_WRITING);
  try {
    const { pid } = spawn({ path, args: [LONGEST_SLEEP], env: {}, cwd: '/', fds: ['null', fd, 'null'] });
    writeFileSync(notePath(container), JSON.stringify(identify(pid)));
  } finally {
    closeSync(fd);
  }
}

/** A descriptor that writes to the container's stdin, unless either end has closed it. */
export function openHeldStdin(container: Container): number | undefined {
  const holder = holderOf(container);
  return holder && unlessErrno(['ENOENT', 'ENXIO'], () => openSync(`/proc/${holder.pid}/fd/1`, FOR_WRITING));
}

/** Repeatable. */
export async function releaseStdin(container: Container): Promise<void> {
  const holder = container.record.supplied && holderOf(container);
  if (!holder) return;
  signalProcess(holder, os.signals.SIGKILL);
  await processEnded(holder);
  rmSync(notePath(container), { force: true });
}
