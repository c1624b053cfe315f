// A task as a one-container pod.
import { randomUUID } from 'node:crypto';
import { isAbsolute } from 'node:path';
import { ContainerConfig, NamespaceMode, PodSandboxConfig } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Spec } from '../../base/oci-spec.ts';
import type { Mount } from '../../linux/mount.ts';
import { signalNumber } from '../../linux/process.ts';
import { cgroupsPathFor } from '../cgroups/placement.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { restrictToPod } from '../pod/user-namespace.ts';
import type { Stdio } from '../records.ts';
import { DEFAULT_RUNTIME } from '../runtime/runtimes.ts';
import { podAnnotations } from '../spec/build.ts';
import { podNamespaces } from '../spec/namespaces.ts';
import type { StandaloneRequest } from '../standalone.ts';
import { readSpec } from './client-spec.ts';
import type { Definition } from './definitions.ts';

const STOP_SIGNAL_LABEL = 'io.containerd.image.config.stop-signal';

export interface TaskRequest {
  namespace: string;
  definition: Definition;
  rootfs: Mount[];
  stdio: Stdio;
  signal: AbortSignal;
}

/** The pod makes a namespace that the spec wants new, unless a user namespace of the spec's has to own it. */
function modeOf({ linux: { namespaces = [] } }: Spec, wanted: string): NamespaceMode {
  const isNew = namespaces.some(({ type, path }) => type === wanted && !path);
  return isNew && !namespaces.some(({ type }) => type === 'user') ? NamespaceMode.POD : NamespaceMode.NODE;
}

/** The client's spec, in the pod's namespaces and cgroup. */
function placeInPod(spec: Spec, container: Container): Spec {
  const { pod, record, namespace, name } = container;
  const pinned = podNamespaces(pod);
  const { namespaces, cgroupsPath } = spec.linux;
  const chosen = cgroupsPath && cgroupsPath !== `/${namespace}/${name}`;
  return {
    ...spec,
    root: record.supplied?.rootfs.length ? { ...spec.root, path: 'rootfs' } : spec.root,
    process: { ...spec.process, terminal: container.config.tty },
    annotations: { ...podAnnotations(container), ...spec.annotations },
    linux: {
      ...spec.linux,
      namespaces: namespaces?.map(
        (own) => (!own.path && pinned.find(({ type }) => type === own.type)) || own,
      ),
      cgroupsPath: chosen ? cgroupsPath : cgroupsPathFor(pod, container.id),
    },
  };
}

export function workloadOf(context: Context, request: TaskRequest): StandaloneRequest {
  const { namespace, definition, rootfs, stdio, signal } = request;
  const { id: name, labels, snapshotKey } = definition;
  const spec = readSpec(definition.spec);
  if (rootfs.length === 0 && !isAbsolute(spec.root.path))
    throw new DavitError('InvalidArgument', 'the task has no rootfs; give mounts or an absolute root.path');
  const { annotations } = spec;
  const namespaceOptions = {
    network: modeOf(spec, 'network'),
    ipc: modeOf(spec, 'ipc'),
    pid: NamespaceMode.CONTAINER,
  };
  const linux = { securityContext: { namespaceOptions } };
  const runtime = definition.runtime?.name;
  const image = context.images.find(namespace, definition.image);
  return {
    namespace,
    signal,
    network: 'none',
    autoRemove: false,
    runtimeHandler: runtime === DEFAULT_RUNTIME ? '' : runtime,
    pod: PodSandboxConfig.create({
      metadata: { name, namespace, uid: randomUUID() },
      labels,
      annotations,
      linux,
    }),
    container: ContainerConfig.create({
      metadata: { name },
      image: { image: definition.image },
      command: spec.process.args,
      labels,
      annotations,
      linux,
      tty: stdio.terminal,
      stdin: stdio.stdin !== '',
      stdinOnce: !stdio.terminal,
    }),
    origin: {
      facts: {
        image: { id: image?.id ?? '', name: definition.image, ref: image?.repoDigests[0] ?? image?.id ?? '' },
        snapshotter: context.snapshots.canonicalName(definition.snapshotter),
        stopSignal: signalNumber(labels[STOP_SIGNAL_LABEL] || 'SIGTERM'),
        supplied: { rootfs, snapshotKey, stdio },
      },
      prepare: async (container) => {
        const root = spec.linux.gidMappings?.find(({ containerID }) => containerID === 0);
        if (root) restrictToPod(container.bundleDir, { root: { gid: root.hostID } });
        return placeInPod(spec, container);
      },
    },
  };
}
