import { constants } from 'node:os';
import { DavitError } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import { signalProcess } from '../../linux/process.ts';
import type { Container } from './container.ts';

/** How long attached clients get to take the last output of a killed container. */
const DRAIN_MS = 2000;
const KILL_WAIT_MS = 60_000;

/** Ends the container: its stop signal, then SIGKILL after the grace period. One that never started is left as it is. */
export async function stopContainer(
  container: Container,
  graceSeconds: number,
  signal?: AbortSignal,
): Promise<void> {
  // Through the lock, so that a start under way is not missed.
  const { state, process, stopSignal } = await container.exclusively(
    'lifecycle',
    async () => container.record,
  );
  if (state !== 'running' || !process) return;
  if (graceSeconds > 0) {
    signalProcess(process, stopSignal);
    if (await settlesWithin(container.ended, graceSeconds * 1000, signal)) return;
  }
  signalProcess(process, constants.signals.SIGKILL);
  if (await settlesWithin(container.ended, DRAIN_MS, signal)) return;
  // The monitor cannot end while it is blocked writing to a client that has stopped reading.
  for (const attachment of container.attachments) attachment.close();
  if (await settlesWithin(container.ended, KILL_WAIT_MS, signal)) return;
  throw new DavitError(
    'DeadlineExceeded',
    `container ${container.id.slice(0, 12)} has not died of SIGKILL; look for stuck I/O`,
  );
}
