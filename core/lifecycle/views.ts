// Pods and containers as NRI plugins see them.
import * as cri from '../../proto/gen/cri.ts';
import * as nri from '../../proto/gen/nri.ts';
import { containerView, resourcesToNri } from '../nri/convert.ts';
import type { Container } from './container/container.ts';
import type { Pod } from './pod/pod.ts';
import { podNamespaces } from './spec/namespaces.ts';
import { resourcesFromCri } from './spec/resources.ts';

const STATES = {
  creating: nri.ContainerState.CONTAINER_UNKNOWN,
  created: nri.ContainerState.CONTAINER_CREATED,
  running: nri.ContainerState.CONTAINER_RUNNING,
  exited: nri.ContainerState.CONTAINER_STOPPED,
};

export function podView(pod: Pod): nri.PodSandbox {
  const { metadata, labels, annotations, linux } = pod.config;
  const resources = (from?: cri.LinuxContainerResources): nri.LinuxResources | undefined =>
    from && resourcesToNri(resourcesFromCri(from));
  return nri.PodSandbox.create({
    id: pod.id,
    name: pod.name,
    uid: metadata?.uid,
    namespace: metadata?.namespace,
    labels,
    annotations,
    runtimeHandler: pod.record.runtimeHandler,
    pid: pod.record.init?.pid,
    ips: pod.ips,
    linux: {
      podOverhead: resources(linux?.overhead),
      podResources: resources(linux?.resources),
      cgroupParent: pod.cgroupParent,
      cgroupsPath: pod.cgroupParent,
      namespaces: pod.record.state === 'stopped' ? [] : podNamespaces(pod),
    },
  });
}

/** The client's annotations are not in the spec, so only the trace shows which of them plugins removed. */
function remainingAnnotations({ annotations, record }: Container): Record<string, string> {
  const changed = new Set(record.trace.flatMap(({ changes }) => changes.map(({ field }) => field)));
  return Object.fromEntries(
    Object.entries(annotations).filter(([key]) => !changed.has(`annotations[${key}]`)),
  );
}

export function viewOfContainer(container: Container): nri.Container {
  const { state, process, createdAt, startedAt, exit, image } = container.record;
  const spec = container.spec();
  const seccomp = container.config.linux?.securityContext?.seccomp;
  return containerView(spec, {
    id: container.id,
    podSandboxId: container.pod.id,
    name: container.name,
    state: STATES[state],
    labels: container.config.labels,
    annotations: { ...remainingAnnotations(container), ...spec.annotations },
    pid: process?.pid,
    createdAt,
    startedAt,
    finishedAt: exit?.finishedAt,
    exitCode: exit?.code,
    statusReason: exit?.reason,
    statusMessage: exit?.message,
    image: { name: image.name, digest: image.ref.split('@')[1], configDigest: image.id },
    cdiDevices: container.cdiDevices,
    seccompProfile: seccomp && cri.SecurityProfile.create(seccomp),
  });
}
