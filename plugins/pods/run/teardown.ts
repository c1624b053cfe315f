// Stopping and removing. Every step may be repeated after a crash.
import { initContainers, isRunning, isSidecar, note, stateOf } from '../record.ts';
import type { Container } from '../spec/index.ts';
import { removeVolumes } from '../volumes/index.ts';
import { releaseDevices } from './admission.ts';
import { observe, type Sandbox } from './observe.ts';
import type { Pass } from './worker.ts';

const graceOf = ({ record }: Pass): number => record.pod.spec.terminationGracePeriodSeconds;

export async function stopContainer(
  pass: Pass,
  container: Container,
  { why, seconds = graceOf(pass) }: { why?: string; seconds?: number },
): Promise<void> {
  const { run } = stateOf(pass.record, container);
  if (!run || !isRunning(run)) return;
  const message = `Stopping container ${container.name}${why ? `: ${why}` : ''}`;
  note(pass.record, 'Normal', { reason: 'Killing', message });
  await pass.cri.runtime.stopContainer({ containerId: run.id, timeout: BigInt(seconds) });
}

/** Sidecars go last, in reverse order, within what is left of the one grace period. */
export async function stopSandboxes(pass: Pass, sandboxes: Sandbox[]): Promise<void> {
  const { pod } = pass.record;
  const deadline = Date.now() + graceOf(pass) * 1000;
  const stop = (container: Container): Promise<void> =>
    stopContainer(pass, container, { seconds: Math.max(Math.ceil((deadline - Date.now()) / 1000), 0) });
  const sidecars = initContainers(pod).filter(isSidecar);
  const others = [...initContainers(pod), ...pod.spec.containers].filter((each) => !sidecars.includes(each));
  await Promise.all(others.map(stop));
  for (const sidecar of sidecars.reverse()) await stop(sidecar);
  for (const { id } of sandboxes) await pass.cri.runtime.stopPodSandbox({ podSandboxId: id });
  await observe(pass);
}

/** The stopped sandbox stays, for its logs. */
export async function finish(pass: Pass, sandboxes: Sandbox[]): Promise<void> {
  const { record } = pass;
  if (record.released) return;
  await stopSandboxes(pass, sandboxes);
  await releaseDevices(pass);
  record.released = true;
  await pass.save();
  pass.node.retry();
}

export async function remove(pass: Pass, sandboxes: Sandbox[]): Promise<void> {
  await finish(pass, sandboxes);
  // Looks again, since a sandbox whose start was interrupted may have appeared.
  for (const { id } of await observe(pass)) await pass.cri.runtime.removePodSandbox({ podSandboxId: id });
  await removeVolumes(pass.record.pod);
}

/** Keeps each container's last two runs, and the sandboxes that hold a last run. */
export async function prune({ cri: { runtime }, record }: Pass, sandboxes: Sandbox[]): Promise<void> {
  const states = Object.values(record.containers);
  for (const { id, containers } of sandboxes) {
    const needed = id === record.sandbox?.id || states.some(({ run }) => run?.sandboxId === id);
    for (const container of containers) {
      if (needed && states.some(({ run, previous }) => [run?.id, previous?.id].includes(container.id)))
        continue;
      // One that someone else put into the sandbox is theirs.
      if (!Object.hasOwn(record.containers, container.metadata?.name ?? '')) continue;
      await runtime.removeContainer({ containerId: container.id });
    }
    if (!needed) await runtime.removePodSandbox({ podSandboxId: id });
  }
}
