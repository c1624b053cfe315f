import type { ContainerFilter, PodSandboxFilter } from '../../../proto/gen/cri.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import { CRI_NAMESPACE } from './parts.ts';
import { containerState, podState } from './statuses.ts';

function hasLabels(labels: Record<string, string>, selector: Record<string, string> = {}): boolean {
  return Object.entries(selector).every(([key, value]) => labels[key] === value);
}

export function selectPods(
  lifecycle: Lifecycle,
  { id = '', state, labelSelector }: Partial<PodSandboxFilter> = {},
): Pod[] {
  return lifecycle.pods
    .list(CRI_NAMESPACE)
    .filter(
      (pod) =>
        pod.id.startsWith(id) &&
        (!state || state.state === podState(pod)) &&
        hasLabels(pod.config.labels, labelSelector),
    );
}

export function selectContainers(
  lifecycle: Lifecycle,
  { id = '', podSandboxId = '', state, labelSelector }: Partial<ContainerFilter> = {},
): Container[] {
  return lifecycle.containers
    .list(CRI_NAMESPACE)
    .filter(
      (container) =>
        container.id.startsWith(id) &&
        container.pod.id.startsWith(podSandboxId) &&
        (!state || state.state === containerState(container)) &&
        hasLabels(container.config.labels, labelSelector),
    );
}
