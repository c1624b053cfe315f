// What is stored of a pod. Times are in milliseconds since 1970.
import { type Container, containersOf, type Pod } from './spec/index.ts';

const EVENTS_KEPT = 20;
const MESSAGE_LENGTH = 1024;

/** One attempt of a container. */
export interface Run {
  id: string;
  sandboxId: string;
  attempt: number;
  /** As the spec had it. */
  image: string;
  imageId: string;
  /** How many short runs came straight before it. */
  streak: number;
  startedAt?: number;
  exit?: { code: number; reason: string; message: string; at: number };
}

export interface Cause {
  reason: string;
  message: string;
}

export interface ContainerRecord {
  run?: Run;
  previous?: Run;
  /** Why its next run has not begun. */
  waiting?: Cause;
}

export interface Admission {
  at: number;
  annotations: Record<string, string>;
  status: Record<string, unknown>;
  /** What its devices take of the node, beside its own requests; in billionths. */
  extra: { cpu: string; memory: string };
}

export interface PodEvent extends Cause {
  type: 'Normal' | 'Warning';
  at: number;
  count: number;
}

export interface PodRecord {
  uid: string;
  pod: Pod;
  createdAt: number;
  deletedAt?: number;
  /** The plugins that may hold something for it. Stored before they are asked. */
  holders: string[];
  admission?: Admission;
  /** Why it is not admitted, or has no sandbox. */
  blocked?: Cause;
  sandbox?: { id: string; attempt: number; ready: boolean; ips: string[] };
  containers: Record<string, ContainerRecord>;
  /** Once set, nothing of the pod starts again. */
  outcome?: { phase: 'Succeeded' | 'Failed' } & Partial<Cause>;
  /** It has an outcome, is stopped, and holds nothing. */
  released?: boolean;
  conditions: Record<string, { met: boolean; since: number }>;
  events: PodEvent[];
}

export const messageOf = (error: unknown): string =>
  (error instanceof Error ? error.message : String(error)).slice(0, MESSAGE_LENGTH);

export const initContainers = (pod: Pod): Container[] => pod.spec.initContainers ?? [];
export const isSidecar = (container: Container): boolean => container.restartPolicy === 'Always';
/** Those that run for as long as the pod does. */
export const lastingContainers = (pod: Pod): Container[] => [
  ...initContainers(pod).filter(isSidecar),
  ...pod.spec.containers,
];
export const isRunning = (run?: Run): boolean => run?.startedAt !== undefined && !run.exit;

export function newRecord(uid: string, pod: Pod, createdAt: number): PodRecord {
  const containers = Object.fromEntries(containersOf(pod).map(({ name }) => [name, {}]));
  return { uid, pod, createdAt, holders: [], containers, conditions: {}, events: [] };
}

export const stateOf = (record: PodRecord, { name }: Container): ContainerRecord =>
  record.containers[name] as ContainerRecord;

/** The container's run, if it is in the pod's newest sandbox. */
export function presentRun(record: PodRecord, container: Container): Run | undefined {
  const { run } = stateOf(record, container);
  return run?.sandboxId === record.sandbox?.id ? run : undefined;
}

/** The init containers that the rest still wait for. A sidecar that ends later holds nothing up. */
export function unfinishedInit(record: PodRecord): Container[] {
  const all = containersOf(record.pod);
  const passed = (container: Container, index: number): boolean => {
    if (all.slice(index + 1).some((later) => presentRun(record, later))) return true;
    const run = presentRun(record, container);
    return isSidecar(container) ? isRunning(run) : run?.exit?.code === 0;
  };
  return initContainers(record.pod).filter((container, index) => !passed(container, index));
}

/** A repeat is counted, and moves to the end. */
export function note(record: PodRecord, type: PodEvent['type'], cause: Cause): void {
  const same = record.events.find(
    ({ reason, message }) => reason === cause.reason && message === cause.message,
  );
  const event = { type, ...cause, at: Date.now(), count: (same?.count ?? 0) + 1 };
  record.events = [...record.events.filter((each) => each !== same), event].slice(-EVENTS_KEPT);
}
