import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.ts';
import { processEnded } from '../../linux/process-end.ts';
import type { Context } from '../context.ts';
import type { Exit } from '../records.ts';
import { endMonitor, hasExited, readExit, wasLaunched } from '../runtime/monitor.ts';
import { releaseStdin } from '../runtime/stdin-holder.ts';
import type { Container } from './container.ts';
import { unmountFilesystems } from './filesystems.ts';

/** Exists while the record says exited and plugins may not yet have been told. */
export function stopPendingPath(container: Container): string {
  return join(container.bundleDir, 'stop-pending');
}

/** Ends whatever is left of the container's processes, and frees its cgroup and its rootfs mount. Repeatable. */
export function releaseRuntime(context: Context, container: Container): Promise<void> {
  return container.exclusively('runtime', async () => {
    if (wasLaunched(container.bundleDir)) {
      const ended = hasExited(container.bundleDir) ? container.spec() : undefined;
      await endMonitor(container.bundleDir, () =>
        context.runtimes.of(container.pod).delete(container.id, ended),
      );
    }
    await releaseStdin(container);
    await unmountFilesystems(container);
  });
}

/** Records the end of a container and cleans up after it. Never throws. Needs the lifecycle lock. */
export async function finish(context: Context, container: Container, exit: Exit): Promise<void> {
  const report = (err: unknown): void =>
    context.log.error({ err, container: container.id }, 'clean-up after exit failed');
  container.record = { ...container.record, state: 'exited', exit, process: undefined, monitor: undefined };
  try {
    unlessMissing(() => writeFileSync(stopPendingPath(container), ''));
    context.containers.save(container, {});
  } catch (err) {
    // The monitor's exit file still holds the code for the next daemon.
    report(err);
  }
  context.events.publish({ subject: 'container', action: 'exit', container });
  // In this order, so that a plugin hands nothing on that a leftover process still holds.
  await releaseRuntime(context, container).catch(report);
  await context.hooks.stopContainer(container);
  rmSync(stopPendingPath(container), { force: true });
  container.cachedSpec = undefined;
  container.markEnded(exit);
}

/** Finishes a running container when its monitor ends, whichever daemon started it. */
export function watchExit(context: Context, container: Container): void {
  const { monitor } = container.record;
  Promise.resolve(monitor && processEnded(monitor))
    .then(() =>
      container.exclusively('lifecycle', async () => {
        // One launched ahead of its start may have been removed, or have failed to start.
        if (container.record.state === 'exited') return;
        const exit = readExit(container.bundleDir);
        const { evictedFor } = container;
        return finish(
          context,
          container,
          evictedFor ? { ...exit, reason: 'Evicted', message: evictedFor } : exit,
        );
      }),
    )
    .catch((err: unknown) =>
      context.log.error({ err, container: container.id }, 'cannot watch the container'),
    );
}
