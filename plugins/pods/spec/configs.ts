// What kubelet would send to the runtime for a pod.
import { containerMounts } from '../volumes/index.ts';
import type { Container } from './container-fields.ts';
import type { ContainerConfig, SandboxConfig } from './cri-types.ts';
import { environmentOf, expand, type Surroundings } from './environment.ts';
import { dnsOf, hostnameOf, hostsFileOf } from './names.ts';
import type { Pod } from './pod.ts';
import { linuxResources, qosOf } from './resources.ts';
import { containerSecurity, type ImageUser, sandboxSecurity } from './security.ts';

const PROTOCOL = { TCP: 0, UDP: 1, SCTP: 2 } as const;

export interface SandboxOptions {
  /** Differs between sandboxes of one pod that exist together. */
  attempt: number;
  logDirectory: string;
  cgroupDriver: 'cgroupfs' | 'systemd';
  /** From reservations; they win over the pod's own. */
  annotations?: Record<string, string>;
}

export interface ContainerOptions extends Surroundings {
  /** The restart count. */
  attempt: number;
  image: ImageUser & { id: string };
}

function identityLabels({ metadata }: Pod): Record<string, string> {
  return {
    'io.kubernetes.pod.name': metadata.name,
    'io.kubernetes.pod.namespace': metadata.namespace,
    'io.kubernetes.pod.uid': metadata.uid,
  };
}

/** One level with kubelet's words in it. The runtime removes a parent named `davit.…` with its sandbox. */
function cgroupParent(pod: Pod, { attempt, cgroupDriver }: SandboxOptions): string {
  const name = `davit.kubepods.${qosOf(pod).toLowerCase()}.pod${pod.metadata.uid.replaceAll('-', '_')}.${attempt}`;
  return cgroupDriver === 'systemd' ? `${name}.slice` : `/${name}`;
}

/** `spec.runtimeClassName` goes beside this, as the request's runtime handler. */
export function sandboxConfig(pod: Pod, options: SandboxOptions): SandboxConfig {
  const { metadata, spec } = pod;
  const lasting = [
    ...(spec.initContainers ?? []).filter(({ restartPolicy }) => restartPolicy),
    ...spec.containers,
  ];
  return {
    metadata: {
      name: metadata.name,
      namespace: metadata.namespace,
      uid: metadata.uid,
      attempt: options.attempt,
    },
    hostname: hostnameOf(pod),
    logDirectory: options.logDirectory,
    dnsConfig: dnsOf(pod),
    portMappings: lasting
      .flatMap(({ ports = [] }) => ports)
      .map(({ protocol, containerPort, hostPort, hostIP }) => ({
        protocol: PROTOCOL[protocol],
        containerPort,
        hostPort,
        hostIp: hostIP,
      })),
    labels: { ...metadata.labels, ...identityLabels(pod) },
    annotations: { ...metadata.annotations, ...options.annotations },
    linux: {
      cgroupParent: cgroupParent(pod, options),
      securityContext: sandboxSecurity(pod),
      sysctls: Object.fromEntries(
        spec.securityContext?.sysctls?.map(({ name, value }) => [name, value]) ?? [],
      ),
    },
  };
}

/** Call it after `prepareVolumes`, once for each container made: it also pins that container's subPaths. */
export async function containerConfig(
  pod: Pod,
  container: Container,
  options: ContainerOptions,
): Promise<ContainerConfig> {
  const { name, workingDir, stdin, stdinOnce, tty } = container;
  const { attempt, image, node, podIPs } = options;
  const securityContext = containerSecurity(pod, container, image);
  const variables = environmentOf(pod, container, options);
  const expanded = (template: string): string => expand(template, variables);
  return {
    metadata: { name, attempt },
    image: { image: image.id, userSpecifiedImage: container.image },
    command: container.command?.map(expanded),
    args: container.args?.map(expanded),
    envs: [...variables].map(([key, value]) => ({ key, value })),
    mounts: await containerMounts(pod, container, { expanded, hosts: hostsFileOf(pod, podIPs) }),
    labels: { ...identityLabels(pod), 'io.kubernetes.container.name': name },
    annotations: {
      'io.kubernetes.container.restartCount': String(attempt),
      'io.kubernetes.pod.terminationGracePeriod': String(pod.spec.terminationGracePeriodSeconds),
    },
    logPath: `${name}/${attempt}.log`,
    workingDir,
    stdin,
    stdinOnce,
    tty,
    linux: { resources: linuxResources(pod, container, node), securityContext },
  };
}
