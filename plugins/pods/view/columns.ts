import { lastingContainers } from '../record.ts';
import type { ShownPod } from './status.ts';
import { statusesOf } from './status.ts';
import { age } from './time.ts';

function initSummary(pod: ShownPod): string | undefined {
  const { conditions, initContainerStatuses = [] } = pod.status;
  if (!conditions.some(({ type, status }) => type === 'Initialized' && status === 'False')) return undefined;
  const done = initContainerStatuses.findIndex(({ ready }) => !ready);
  const { waiting, terminated } = initContainerStatuses[done]?.state ?? {};
  const reason = terminated?.reason ?? waiting?.reason;
  if (reason && reason !== 'PodInitializing') return `Init:${reason}`;
  return `Init:${Math.max(done, 0)}/${initContainerStatuses.length}`;
}

function summary(pod: ShownPod): string {
  const { phase, reason, containerStatuses = [] } = pod.status;
  if (pod.metadata.deletionTimestamp) return 'Terminating';
  if (reason) return phase === 'Failed' ? reason : 'Terminating';
  const reasons = containerStatuses.flatMap(({ state }) => (state.waiting ?? state.terminated)?.reason || []);
  const trouble = reasons.find((each) => each !== 'Completed');
  const completed = reasons.length > 0 && reasons.length === containerStatuses.length;
  return initSummary(pod) ?? trouble ?? (completed ? 'Completed' : phase);
}

function readiness(pod: ShownPod): string {
  const names = lastingContainers(pod).map(({ name }) => name);
  return `${statusesOf(pod).filter(({ name, ready }) => ready && names.includes(name)).length}/${names.length}`;
}

type Columns = Record<string, (pod: ShownPod) => string | number>;

export const columns: Columns = {
  READY: readiness,
  STATUS: summary,
  RESTARTS: (pod) => statusesOf(pod).reduce((sum, { restartCount }) => sum + restartCount, 0),
  AGE: ({ metadata }) => age(metadata.creationTimestamp),
};

export const wideColumns: Columns = { IP: ({ status }) => status.podIP ?? '<none>' };
