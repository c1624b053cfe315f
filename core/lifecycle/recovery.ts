// Start-up: takes up what the last daemon left, and finishes or rolls back what it had under way.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { nowNanos } from '../base/time.ts';
import { Container } from './container/container.ts';
import { finish, releaseRuntime, watchExit } from './container/exit.ts';
import { discardContainer } from './container/remove.ts';
import { startPendingPath } from './container/start.ts';
import type { Context } from './context.ts';
import { endLeftoverExecs } from './exec/exec-monitor.ts';
import { watchInit } from './pod/init.ts';
import { Pod } from './pod/pod.ts';
import type { Pods } from './pod/pods.ts';
import { wasLaunched } from './runtime/monitor.ts';
import type { Standalone } from './standalone.ts';

/** Reads the records and tells the host what exists. No plugin runs yet. */
export function loadRecords(context: Context): { pods: Pod[]; containers: Container[] } {
  const pods = context.pods.stored().map(({ namespace, value }) => new Pod(context.paths, namespace, value));
  for (const pod of pods) {
    context.pods.adopt(pod);
    if (pod.record.bootId === context.bootId && existsSync(pod.stateDir)) continue;
    pod.closed = true;
    if (pod.record.bootId !== context.bootId) pod.record.init = undefined;
  }
  const containers = context.containers.stored().flatMap(({ value }) => {
    const pod = context.pods.byId(value.podId);
    return pod ? [new Container(context.paths, pod, value)] : [];
  });
  for (const container of containers) {
    context.containers.adopt(container);
    container.pod.containers.add(container);
  }
  context.hooks.restore(
    pods.map((pod) => ({ pod, stopped: pod.record.state === 'stopped' })),
    containers.map((container) => ({
      container,
      stopped: container.record.state === 'exited',
      needs: container.record.needs,
    })),
  );
  return { pods, containers };
}

async function recoverContainer(context: Context, container: Container): Promise<void> {
  const { state, exit } = container.record;
  if (state === 'creating') return discardContainer(context, container);
  const rebooted = container.pod.record.bootId !== context.bootId;
  // Where the state folder outlasts a reboot, the pids in it now belong to others.
  if (rebooted) rmSync(container.bundleDir, { recursive: true, force: true });
  await endLeftoverExecs(container);
  if (exit) {
    container.markEnded(exit);
    if (wasLaunched(container.bundleDir)) await releaseRuntime(context, container);
  } else if (!existsSync(container.specPath)) {
    await finish(context, container, {
      code: 255,
      finishedAt: nowNanos(),
      reason: 'Unknown',
      message: 'the machine restarted',
    });
  } else if (state === 'created') {
    await releaseRuntime(context, container);
    rmSync(join(container.bundleDir, 'exit'), { force: true });
  } else {
    watchExit(context, container);
    if (!existsSync(startPendingPath(container))) return;
    // Refused if the last daemon did get that far.
    await context.runtimes
      .of(container.pod)
      .start(container.id)
      .catch(() => {});
    rmSync(startPendingPath(container));
  }
}

async function recoverPod(context: Context, pod: Pod, pods: Pods, standalone: Standalone): Promise<void> {
  if (pod.record.state === 'starting') return pods.discard(pod);
  watchInit(pod);
  const containers = [...pod.containers];
  await Promise.all(
    containers.map((each) => each.exclusively('lifecycle', () => recoverContainer(context, each))),
  );
  if (!pod.record.standalone) return;
  const [container] = pod.containers;
  // The client that would have started it went with the last daemon.
  if (!container || container.record.state === 'created') await pods.remove(pod);
  else standalone.follow(container);
}

/** One pod's trouble is logged and leaves the others alone. */
export async function recover(
  context: Context,
  loaded: Pod[],
  pods: Pods,
  standalone: Standalone,
): Promise<void> {
  await Promise.all(
    loaded.map((pod) =>
      recoverPod(context, pod, pods, standalone).catch((err: unknown) =>
        context.log.error({ err, pod: pod.id }, 'cannot recover the pod'),
      ),
    ),
  );
}
