import { closeSync, openSync, readdirSync, statSync } from 'node:fs';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import { controlMonitor } from '../runtime/attachment.ts';
import type { Container } from './container.ts';

const REOPEN_COMMAND = 2;
const RETRY_DELAYS_MS = [1, 2, 4, 8, 15, 30, 60, 120, 250, 500, 1000, 2000, 2000, 4000];

function identityOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

function holdsOpen(pid: number, path: string): boolean {
  const wanted = identityOf(path);
  const fds = unlessMissing(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return wanted !== undefined && fds.some((fd) => identityOf(`/proc/${pid}/fd/${fd}`) === wanted);
}

/** After the log has been moved away: resolves once output goes to a new file at the old path. */
export async function reopenLog(container: Container, signal?: AbortSignal): Promise<void> {
  const { monitor, logPath, state } = container.record;
  const name = `container ${container.id.slice(0, 12)}`;
  const notRunning = (): DavitError => new DavitError('FailedPrecondition', `${name} is not running`);
  if (state !== 'running' || !monitor) throw notRunning();
  // conmon would replace a log that is still in place with an empty one.
  if (holdsOpen(monitor.pid, logPath)) return;
  // And it would die, taking the container along, if it could not make the file.
  closeSync(openSync(`${logPath}.tmp`, 'a', 0o600));
  controlMonitor(container.bundleDir, REOPEN_COMMAND);
  for (const delay of RETRY_DELAYS_MS) {
    if (await settlesWithin(container.ended, delay, signal)) throw notRunning();
    if (holdsOpen(monitor.pid, logPath)) return;
  }
  throw new DavitError(
    'DeadlineExceeded',
    `${name} has not reopened its log; look for an attached client that has stopped reading`,
  );
}
