// Reads a pod's sandboxes and containers from CRI into its record. CRI is the truth; the record outlives it.
import type { CriClient } from 'davit/sdk';
import type { ContainerRecord, PodRecord, Run } from '../record.ts';
import type { Pass } from './worker.ts';

/** Holds the pod's uid. A sandbox without it is someone else's. */
export const OWNER_LABEL = 'pods.davit.dev/uid';
export const IMAGE_ANNOTATION = 'pods.davit.dev/image';

const SANDBOX_READY = 0;
const CONTAINER_EXITED = 2;
/** A run this long ends the back-off. */
const STEADY_MS = 600_000;

type Reply = Awaited<ReturnType<CriClient['runtime']['podSandboxStatus']>>;
type ContainerStatus = Reply['containersStatuses'][number];

export interface Sandbox {
  id: string;
  attempt: number;
  ready: boolean;
  ips: string[];
  containers: ContainerStatus[];
}

const milliseconds = (nanoseconds: bigint): number => Number(nanoseconds / 1_000_000n);

/** How many short runs in a row came before this one, if it was short too. */
export function streakOf({ startedAt, exit, streak }: Run): number {
  return startedAt && exit && exit.at - startedAt >= STEADY_MS ? 0 : streak;
}

function absorb(state: ContainerRecord, status: ContainerStatus, sandboxId: string): void {
  const attempt = status.metadata?.attempt ?? 0;
  if (state.run?.id !== status.id) {
    if (state.run && state.run.attempt >= attempt) return;
    const image = status.annotations[IMAGE_ANNOTATION] ?? '';
    const before = state.run;
    const streak = before?.sandboxId === sandboxId && before.image === image ? streakOf(before) + 1 : 0;
    state.previous = before;
    state.run = { id: status.id, sandboxId, attempt, image, imageId: status.imageRef, streak };
    state.waiting = undefined;
  }
  if (status.startedAt) state.run.startedAt = milliseconds(status.startedAt);
  if (status.state !== CONTAINER_EXITED) return;
  const { exitCode: code, reason, message, finishedAt } = status;
  state.run.exit = { code, reason, message, at: milliseconds(finishedAt) };
}

function absorbAll(record: PodRecord, sandboxes: Sandbox[]): void {
  for (const [name, state] of Object.entries(record.containers)) {
    const found = sandboxes
      .flatMap(({ id, containers }) => containers.map((status) => ({ status, id })))
      .filter(({ status }) => status.metadata?.name === name)
      .sort((a, b) => (a.status.metadata?.attempt ?? 0) - (b.status.metadata?.attempt ?? 0));
    for (const { status, id } of found) absorb(state, status, id);
    const { run } = state;
    if (run && !run.exit && !found.some(({ status }) => status.id === run.id)) {
      const message = 'the container was removed before its exit was seen';
      run.exit = { code: 137, reason: 'ContainerStatusUnknown', message, at: Date.now() };
    }
  }
  const newest = sandboxes.at(-1);
  if (newest && newest.attempt >= (record.sandbox?.attempt ?? 0)) {
    const { id, attempt, ready, ips } = newest;
    // A pod that has ended still shows the address that it had.
    record.sandbox = { id, attempt, ready, ips: ips.length > 0 ? ips : (record.sandbox?.ips ?? []) };
  } else if (record.sandbox) record.sandbox.ready = false;
}

/** Gives the pod's sandboxes, oldest first. */
export async function observe({ cri: { runtime }, record }: Pass): Promise<Sandbox[]> {
  const { items } = await runtime.listPodSandbox({
    filter: { labelSelector: { [OWNER_LABEL]: record.uid } },
  });
  const sandboxes: Sandbox[] = [];
  for (const { id, metadata } of items) {
    if (metadata?.uid !== record.uid) continue;
    const { status, containersStatuses } = await runtime.podSandboxStatus({ podSandboxId: id });
    const addresses = [status?.network, ...(status?.network?.additionalIps ?? [])];
    sandboxes.push({
      id,
      attempt: metadata.attempt,
      ready: status?.state === SANDBOX_READY,
      ips: addresses.flatMap((address) => address?.ip || []),
      containers: containersStatuses,
    });
  }
  sandboxes.sort((a, b) => a.attempt - b.attempt);
  absorbAll(record, sandboxes);
  return sandboxes;
}
