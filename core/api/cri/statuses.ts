// Pods and containers as CRI describes them.
import * as cri from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import { signalToCri } from '../../lifecycle/container/signals.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import { resourcesToCri } from '../../lifecycle/spec/resources.ts';

const CONTAINER_STATES = {
  creating: cri.ContainerState.CONTAINER_UNKNOWN,
  created: cri.ContainerState.CONTAINER_CREATED,
  running: cri.ContainerState.CONTAINER_RUNNING,
  exited: cri.ContainerState.CONTAINER_EXITED,
};

export function podState(pod: Pod): cri.PodSandboxState {
  return pod.ready ? cri.PodSandboxState.SANDBOX_READY : cri.PodSandboxState.SANDBOX_NOTREADY;
}

export function containerState(container: Container): cri.ContainerState {
  return CONTAINER_STATES[container.record.state];
}

export function podSummary(pod: Pod): Init<cri.PodSandbox> {
  const { metadata, labels, annotations } = pod.config;
  const { id, createdAt, runtimeHandler } = pod.record;
  return { id, metadata, state: podState(pod), createdAt, labels, annotations, runtimeHandler };
}

export function podStatus(pod: Pod): Init<cri.PodSandboxStatus> {
  const [ip, ...others] = pod.ips;
  return {
    ...podSummary(pod),
    network: { ip, additionalIps: others.map((other) => ({ ip: other })) },
    linux: { namespaces: { options: pod.config.linux?.securityContext?.namespaceOptions } },
  };
}

export function containerSummary(container: Container): Init<cri.Container> {
  const { metadata, image: requested, labels, annotations } = container.config;
  const { id, podId, createdAt, image } = container.record;
  const state = containerState(container);
  return {
    id,
    podSandboxId: podId,
    metadata,
    image: requested,
    // Before 1.30, kubelet tells by this which images are in use.
    imageRef: image.id,
    imageId: image.id,
    state,
    createdAt,
    labels,
    annotations,
  };
}

/** An image volume is reported with the image that its reference led to. */
function mountsOf({ config, record }: Container): Init<cri.Mount>[] {
  return config.mounts.map((mount, index) => {
    const volume = record.imageVolumes?.find((each) => each.index === index);
    return volume ? { ...mount, image: { ...mount.image, imageRef: volume.imageId } } : mount;
  });
}

export function containerStatus(container: Container): Init<cri.ContainerStatus> {
  const { config } = container;
  const { image, startedAt, exit, logPath, resources = {}, user } = container.record;
  return {
    ...containerSummary(container),
    image: { ...config.image, image: image.name },
    imageRef: image.ref,
    startedAt,
    finishedAt: exit?.finishedAt,
    exitCode: exit?.code,
    reason: exit?.reason,
    message: exit?.message,
    mounts: mountsOf(container),
    logPath,
    resources: { linux: { ...resourcesToCri(resources), oomScoreAdj: config.linux?.resources?.oomScoreAdj } },
    user: user && {
      linux: {
        uid: BigInt(user.uid),
        gid: BigInt(user.gid),
        supplementalGroups: user.additionalGids?.map(BigInt),
      },
    },
    stopSignal: config.stopSignal || signalToCri(container.record.stopSignal),
  };
}
