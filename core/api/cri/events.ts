import * as cri from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import { nowNanos } from '../../base/time.ts';
import type { LifecycleEvent } from '../../lifecycle/context.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { CRI_NAMESPACE, type CriParts } from './parts.ts';
import { containerStatus, podStatus } from './statuses.ts';

const EVENT_TYPES: Partial<Record<LifecycleEvent['action'], cri.ContainerEventType>> = {
  create: cri.ContainerEventType.CONTAINER_CREATED_EVENT,
  start: cri.ContainerEventType.CONTAINER_STARTED_EVENT,
  exit: cri.ContainerEventType.CONTAINER_STOPPED_EVENT,
  stop: cri.ContainerEventType.CONTAINER_STOPPED_EVENT,
  remove: cri.ContainerEventType.CONTAINER_DELETED_EVENT,
};

/** The whole pod as it is at the event. A pod's own events carry its id in place of a container's. */
function describe(event: LifecycleEvent): Init<cri.ContainerEventResponse> | undefined {
  const pod = event.subject === 'pod' ? event.pod : event.container.pod;
  const containerEventType = EVENT_TYPES[event.action];
  if (pod.namespace !== CRI_NAMESPACE || containerEventType === undefined) return undefined;
  return {
    containerId: event.subject === 'pod' ? pod.id : event.container.id,
    containerEventType,
    createdAt: nowNanos(),
    podSandboxStatus: podStatus(pod),
    containersStatuses: [...pod.containers].filter(({ visible }) => visible).map(containerStatus),
  };
}

export function eventHandlers({ lifecycle }: CriParts): Handlers<typeof cri.RuntimeService> {
  return { getContainerEvents: (_request, { signal }) => lifecycle.events.subscribe(signal, describe) };
}
