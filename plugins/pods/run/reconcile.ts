// One pass over one pod.
import { backOff } from '../config.ts';
import {
  initContainers,
  isRunning,
  isSidecar,
  note,
  type PodRecord,
  presentRun,
  type Run,
  stateOf,
  unfinishedInit,
} from '../record.ts';
import type { Container } from '../spec/index.ts';
import { refreshVolumes, startContainer, startSandbox } from './launch.ts';
import { observe, streakOf } from './observe.ts';
import { finish, prune, remove, stopContainer, stopSandboxes } from './teardown.ts';
import type { Pass } from './worker.ts';

/** Whether a container runs again after this exit. A new image restarts it whatever the policy. */
function restarts({ pod }: PodRecord, container: Container, run: Run): boolean {
  if (isSidecar(container) || run.image !== container.image) return true;
  const policy = pod.spec.restartPolicy;
  if (policy === 'Never') return false;
  return run.exit?.code !== 0 || (policy !== 'OnFailure' && pod.spec.containers.includes(container));
}

function outcomeOf(record: PodRecord): PodRecord['outcome'] {
  const finalCode = (container: Container): number | undefined => {
    const { run } = stateOf(record, container);
    return run?.exit && !restarts(record, container, run) ? run.exit.code : undefined;
  };
  if (initContainers(record.pod).some((container) => finalCode(container))) return { phase: 'Failed' };
  const codes = record.pod.spec.containers.map(finalCode);
  if (codes.includes(undefined)) return undefined;
  return { phase: codes.some((code) => code !== 0) ? 'Failed' : 'Succeeded' };
}

async function tend(pass: Pass, container: Container): Promise<void> {
  const { record, node } = pass;
  pass.signal.throwIfAborted();
  const state = stateOf(record, container);
  const { run } = state;
  const present = presentRun(record, container) !== undefined;
  const outdated = run?.image !== container.image;
  if (run && isRunning(run)) {
    if (outdated) await stopContainer(pass, container, { why: 'its image has changed' });
    return;
  }
  // Init containers run again in a new sandbox.
  const binding = present || record.pod.spec.containers.includes(container);
  if (run?.exit && binding && !restarts(record, container, run)) return;
  if (run?.exit && present && !outdated) {
    const wait = backOff(node.config, streakOf(run));
    if (Date.now() < run.exit.at + wait) {
      const message = `Waiting ${wait / 1000}s to restart container ${container.name}`;
      if (state.waiting?.message !== message) note(record, 'Warning', { reason: 'BackOff', message });
      state.waiting = { reason: 'CrashLoopBackOff', message };
      return pass.wakeAt(run.exit.at + wait);
    }
  }
  await startContainer(pass, container);
}

export async function reconcile(pass: Pass): Promise<'removed' | undefined> {
  const { record, node } = pass;
  // Before anything is awaited, so that pending pods queue in the order in which they were woken.
  if (!record.admission && !record.outcome && !record.deletedAt) {
    await node.admitter.admit(pass);
    if (!record.admission) return;
  }
  let sandboxes = await observe(pass);
  if (record.deletedAt) {
    await remove(pass, sandboxes);
    return 'removed';
  }
  record.outcome ??= outcomeOf(record);
  await pass.save();
  if (record.outcome) return void (await finish(pass, sandboxes));

  if (!record.sandbox?.ready) {
    if (sandboxes.length > 0) await stopSandboxes(pass, sandboxes);
    if (outcomeOf(record)) return void pass.wakeAt(0);
    if (!(await startSandbox(pass))) return;
    sandboxes = await observe(pass);
  }
  await refreshVolumes(pass);
  const [next] = unfinishedInit(record);
  const init = initContainers(record.pod);
  const sidecars = init.slice(0, next && init.indexOf(next)).filter(isSidecar);
  for (const container of [...sidecars, ...(next ? [next] : record.pod.spec.containers)])
    await tend(pass, container);
  await prune(pass, sandboxes);
  return undefined;
}
