import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DavitError, messageOf } from '../../base/errors.ts';
import { nowNanos } from '../../base/time.ts';
import { primeCgroupMoves } from '../cgroups/prime.ts';
import type { Context } from '../context.ts';
import { handOverStdio } from '../pod/user-namespace.ts';
import { launchMonitor } from '../runtime/monitor.ts';
import type { Container } from './container.ts';
import { finish, watchExit } from './exit.ts';
import { mountFilesystems } from './filesystems.ts';
import { detachRootfsIfCrowded } from './rootfs-detach.ts';

export interface StartOptions {
  /** Runs when the process exists and has not run yet: the moment to attach without missing output. */
  beforeStart?: () => Promise<void> | void;
  signal?: AbortSignal;
}

/** Exists while the record says running and the OCI runtime may not yet have been told to start. */
export function startPendingPath(container: Container): string {
  return join(container.bundleDir, 'start-pending');
}

/** Mounts the rootfs and has the OCI runtime create the process, which then waits. */
async function launch(context: Context, container: Container): Promise<void> {
  const { logPath } = container.record;
  primeCgroupMoves();
  await mountFilesystems(context, container);
  mkdirSync(dirname(logPath), { recursive: true, mode: 0o711 });
  const launched = await launchMonitor(context.runtimes.of(container.pod), {
    id: container.id,
    bundleDir: container.bundleDir,
    logPath,
    terminal: container.config.tty,
    stdin: container.config.stdin,
    stdinOnce: container.config.stdinOnce,
  });
  container.record = { ...container.record, ...launched };
  handOverStdio(container);
}

async function release(context: Context, container: Container): Promise<void> {
  const running = { state: 'running', startedAt: nowNanos() } as const;
  // Stored first: if the daemon dies now, the next one finds a start that passed its hooks and finishes it.
  writeFileSync(startPendingPath(container), '');
  context.containers.saveAhead(container, running);
  const { process } = container.record;
  await context.runtimes
    .of(container.pod)
    .start(container.id, process && { spec: container.spec(), process });
  rmSync(startPendingPath(container));
  container.record = { ...container.record, ...running };
}

/** A step that fails leaves the container exited, with the reason in its status. */
async function towardsStart(
  context: Context,
  container: Container,
  step: () => Promise<void>,
): Promise<void> {
  const { state } = container.record;
  if (state !== 'created' || !context.containers.has(container)) {
    throw new DavitError(
      'FailedPrecondition',
      `container ${container.id.slice(0, 12)} is ${state}; only a new one can start`,
    );
  }
  try {
    await step();
  } catch (error) {
    await finish(context, container, {
      code: 128,
      finishedAt: nowNanos(),
      reason: 'StartError',
      message: messageOf(error),
    });
    throw error;
  }
}

/** The first half of a start, for a client that needs the pid sooner. Needs the lifecycle lock. */
export async function launchAhead(context: Context, container: Container): Promise<void> {
  await towardsStart(context, container, () =>
    container.exclusively('runtime', () => launch(context, container)),
  );
  watchExit(context, container);
}

/** Needs the lifecycle lock. */
export async function startContainer(
  context: Context,
  container: Container,
  options: StartOptions,
): Promise<void> {
  const launched = container.record.monitor !== undefined;
  await towardsStart(context, container, async () => {
    if (!launched) await container.exclusively('runtime', () => launch(context, container));
    const steps = await context.hooks.startContainer(container);
    container.record.trace = [...container.record.trace, ...steps];
    await options.beforeStart?.();
    options.signal?.throwIfAborted();
    await container.exclusively('runtime', () => release(context, container));
  });
  detachRootfsIfCrowded(context, container);
  context.events.publish({ subject: 'container', action: 'start', container });
  if (!launched) watchExit(context, container);
  await context.hooks.postStartContainer(container);
  container.cachedSpec = undefined;
}
