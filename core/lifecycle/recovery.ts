// Start-up: takes up what the last daemon left, and finishes or rolls back what it had under way.
import { existsSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { nowNanos } from '../base/time.ts';
import { isPinnedNamespace, pinNamespaceOf, unpinNamespace } from '../linux/namespaces.ts';
import { isAlive, signalProcess } from '../linux/process.ts';
import { Container } from './container/container.ts';
import { finish, releaseRuntime, stopPendingPath, watchExit } from './container/exit.ts';
import { discardContainer } from './container/remove.ts';
import { startPendingPath } from './container/start.ts';
import type { Context } from './context.ts';
import { endLeftoverExecs } from './exec/exec-monitor.ts';
import { watchInit } from './pod/init.ts';
import { Pod } from './pod/pod.ts';
import type { Pods } from './pod/pods.ts';
import { readExit, wasLaunched } from './runtime/monitor.ts';
import type { Standalone } from './standalone.ts';
import { settleStrays } from './strays.ts';

function isIntact(context: Context, pod: Pod): boolean {
  return (
    pod.record.bootId === context.bootId &&
    existsSync(pod.stateDir) &&
    pod.pinnedNamespaces.every((kind) => isPinnedNamespace(pod.namespacePath(kind)))
  );
}

/** Reads the records and tells the host what exists. No plugin runs yet. */
export function loadRecords(context: Context): { pods: Pod[]; containers: Container[] } {
  const pods = context.pods.stored().map(({ namespace, value }) => new Pod(context.paths, namespace, value));
  for (const pod of pods) {
    context.pods.adopt(pod);
    pod.closed = pod.underWay || !isIntact(context, pod);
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
      stopped: container.record.state === 'exited' && !existsSync(stopPendingPath(container)),
      needs: container.record.needs,
    })),
  );
  return { pods, containers };
}

/** Ends a container that lost its pod's namespaces or its bundle, as in a reboot. */
async function writeOff(context: Context, container: Container): Promise<void> {
  const { process, state } = container.record;
  const known = state === 'running' ? readExit(container.bundleDir) : undefined;
  if (container.pod.record.bootId !== context.bootId) {
    // Where the state folder outlasts a reboot, the pids in it now belong to others.
    const { name } = context.runtimes.of(container.pod);
    for (const folder of [container.bundleDir, join(context.paths.stateDir, 'runtimes', name, container.id)])
      rmSync(folder, { recursive: true, force: true });
  } else if (process) {
    // Only the state folder was lost, and nothing else could ever stop it.
    signalProcess(process, constants.signals.SIGKILL);
  }
  const unknown = {
    code: 255,
    finishedAt: nowNanos(),
    reason: 'Unknown',
    message: 'the machine restarted',
  } as const;
  await finish(
    context,
    container,
    container.record.exit ?? (known?.reason === 'Unknown' ? unknown : known) ?? unknown,
  );
}

/** Leaves a container as it was before a start that the last daemon may have begun. */
async function undoStart(context: Context, container: Container): Promise<void> {
  await releaseRuntime(context, container);
  // The daemon may have died before it noted the monitor.
  await context.runtimes.of(container.pod).delete(container.id);
  rmSync(join(container.bundleDir, 'exit'), { force: true });
}

async function finishStart(context: Context, container: Container): Promise<void> {
  // Refused if the last daemon did get that far.
  await context.runtimes
    .of(container.pod)
    .start(container.id)
    .catch(() => {});
  rmSync(startPendingPath(container));
}

async function recoverContainer(context: Context, container: Container): Promise<void> {
  const { pod } = container;
  const { state, exit, removing } = container.record;
  const rebooted = pod.record.bootId !== context.bootId;
  if (state === 'creating') return discardContainer(context, container);
  if (!rebooted) await endLeftoverExecs(container);
  if (exit && !existsSync(stopPendingPath(container))) {
    container.markEnded(exit);
    if (!rebooted && wasLaunched(container.bundleDir)) await releaseRuntime(context, container);
    if (rebooted) rmSync(container.bundleDir, { recursive: true, force: true });
  } else if (exit || rebooted || !existsSync(container.specPath)) {
    await writeOff(context, container);
  } else if (state === 'created') {
    await undoStart(context, container);
    if (pod.closed && pod.record.state === 'ready' && !pod.underWay) await writeOff(context, container);
  } else {
    watchExit(context, container);
    if (existsSync(startPendingPath(container))) await finishStart(context, container);
  }
  if (removing) await discardContainer(context, container);
}

/** A create can give a running pod its init, and the daemon may have died between storing and pinning it. */
async function finishInit(pod: Pod): Promise<void> {
  const { init } = pod.record;
  const pin = pod.namespacePath('pid');
  if (pod.closed || !init || !isAlive(init) || isPinnedNamespace(pin)) return;
  await unpinNamespace(pin);
  pinNamespaceOf(init.pid, 'pid', pin);
}

async function recoverPod(context: Context, pod: Pod, pods: Pods, standalone: Standalone): Promise<void> {
  if (pod.record.state === 'starting') return pods.discard(pod);
  watchInit(pod);
  await finishInit(pod);
  await Promise.all(
    [...pod.containers].map((each) =>
      each
        .exclusively('lifecycle', () => recoverContainer(context, each))
        .catch((err: unknown) =>
          context.log.error({ err, container: each.id }, 'cannot recover the container'),
        ),
    ),
  );
  if (pod.record.standalone) {
    const [container] = pod.containers;
    // The client that would have started it went with the last daemon.
    if (!container || container.record.state === 'created') return pods.remove(pod);
    standalone.follow(container);
  }
  if (pod.underWay || (pod.closed && ![...pod.containers].some(({ record }) => isAlive(record.monitor)))) {
    // Not awaited: after a reboot, a CNI plugin may need an agent that only this daemon can start.
    pods.stop(pod).catch((err: unknown) => context.log.error({ err, pod: pod.id }, 'cannot stop the pod'));
  }
}

/** One pod's trouble is logged and leaves the others alone. */
export async function recover(
  context: Context,
  loaded: Pod[],
  pods: Pods,
  standalone: Standalone,
): Promise<void> {
  if (loaded.length > 0)
    await settleStrays(
      context,
      loaded.some((pod) => pod.underWay),
    );
  await Promise.all(
    loaded.map((pod) =>
      recoverPod(context, pod, pods, standalone).catch((err: unknown) =>
        context.log.error({ err, pod: pod.id }, 'cannot recover the pod'),
      ),
    ),
  );
}
