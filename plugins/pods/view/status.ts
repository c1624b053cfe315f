// A pod's status, as Kubernetes' API gives it.
import {
  initContainers,
  isRunning,
  isSidecar,
  lastingContainers,
  type PodRecord,
  type Run,
  stateOf,
  unfinishedInit,
} from '../record.ts';
import { type Container, type Pod, qosOf } from '../spec/index.ts';
import { timestamp } from './time.ts';

export interface ContainerState {
  waiting?: { reason: string; message?: string };
  running?: { startedAt: string };
  terminated?: { exitCode: number; reason: string; message?: string; startedAt?: string; finishedAt: string };
}

export interface ContainerStatus {
  name: string;
  image: string;
  imageID: string;
  containerID?: string;
  ready: boolean;
  started: boolean;
  restartCount: number;
  state: ContainerState;
  lastState: ContainerState;
}

export interface PodStatus {
  phase: string;
  reason?: string;
  message?: string;
  conditions: {
    type: string;
    status: string;
    lastTransitionTime: string;
    reason?: string;
    message?: string;
  }[];
  qosClass: string;
  startTime?: string;
  podIP?: string;
  podIPs?: { ip: string }[];
  initContainerStatuses?: ContainerStatus[];
  containerStatuses?: ContainerStatus[];
}

export type ShownPod = Pod & {
  metadata: { creationTimestamp: string; deletionTimestamp?: string };
  status: PodStatus;
};

export const statusesOf = ({ status }: ShownPod): ContainerStatus[] => [
  ...(status.initContainerStatuses ?? []),
  ...(status.containerStatuses ?? []),
];

/** Brings the record's conditions up to date, keeping the time of each change. */
export function trackConditions(record: PodRecord): void {
  const ready = lastingContainers(record.pod).every((container) => isRunning(stateOf(record, container).run));
  const now = {
    PodReadyToStartContainers: record.sandbox?.ready === true,
    Initialized: unfinishedInit(record).length === 0,
    Ready: ready && !record.outcome && !record.deletedAt,
    ContainersReady: ready,
    PodScheduled: record.admission !== undefined,
  };
  for (const [type, met] of Object.entries(now))
    if (record.conditions[type]?.met !== met) record.conditions[type] = { met, since: Date.now() };
}

function ended(run?: Run): ContainerState {
  if (!run?.exit) return {};
  const { code, reason, message, at } = run.exit;
  const startedAt = run.startedAt ? timestamp(run.startedAt) : undefined;
  return {
    terminated: {
      exitCode: code,
      reason,
      message: message || undefined,
      startedAt,
      finishedAt: timestamp(at),
    },
  };
}

function containerStatus(record: PodRecord, container: Container): ContainerStatus {
  const { run, previous, waiting } = stateOf(record, container);
  const running = isRunning(run);
  const runsOnce = !isSidecar(container) && !record.pod.spec.containers.includes(container);
  const states = (): [ContainerState, ContainerState] => {
    if (running) return [{ running: { startedAt: timestamp(run?.startedAt ?? 0) } }, ended(previous)];
    if (run?.exit && (!waiting || record.outcome)) return [ended(run), ended(previous)];
    const reason = unfinishedInit(record).length > 0 ? 'PodInitializing' : 'ContainerCreating';
    return [{ waiting: waiting ?? { reason } }, ended(run?.exit ? run : previous)];
  };
  const [state, lastState] = states();
  return {
    name: container.name,
    image: run?.image ?? container.image,
    imageID: run?.imageId ?? '',
    containerID: run && `davit://${run.id}`,
    ready: runsOnce ? run?.exit?.code === 0 : running,
    started: running,
    restartCount: run?.attempt ?? 0,
    state,
    lastState,
  };
}

function phaseOf(record: PodRecord): string {
  const runs = Object.values(record.containers).map(({ run }) => run);
  // A final phase tells readers that nothing runs any more.
  if (record.outcome && !runs.some(isRunning)) return record.outcome.phase;
  const begun = record.pod.spec.containers.map((container) => stateOf(record, container).run);
  return begun.every((run) => run?.startedAt || run?.exit) ? 'Running' : 'Pending';
}

export function showPod(record: PodRecord): ShownPod {
  trackConditions(record);
  const { pod, admission, outcome, blocked, sandbox, deletedAt } = record;
  const statuses = (containers: Container[]): ContainerStatus[] | undefined =>
    admission && containers.length > 0 ? containers.map((each) => containerStatus(record, each)) : undefined;
  const held = admission ? 'PodReadyToStartContainers' : 'PodScheduled';
  const conditions = Object.entries(record.conditions)
    .filter(([type]) => admission || type === held)
    .map(([type, { met, since }]) => ({
      type,
      status: met ? 'True' : 'False',
      lastTransitionTime: timestamp(since),
      ...(type === held && !met && blocked),
    }));
  const ips = sandbox?.ips ?? [];
  return {
    ...pod,
    metadata: {
      ...pod.metadata,
      creationTimestamp: timestamp(record.createdAt),
      deletionTimestamp: deletedAt ? timestamp(deletedAt) : undefined,
    },
    status: {
      ...admission?.status,
      phase: phaseOf(record),
      reason: outcome?.reason,
      message: outcome?.message,
      conditions,
      qosClass: qosOf(pod),
      startTime: admission && timestamp(admission.at),
      podIP: ips[0],
      podIPs: ips.length > 0 ? ips.map((ip) => ({ ip })) : undefined,
      initContainerStatuses: statuses(initContainers(pod)),
      containerStatuses: statuses(pod.spec.containers),
    },
  };
}
