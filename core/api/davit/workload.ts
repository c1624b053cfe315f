import { randomBytes, randomUUID } from 'node:crypto';
import { ContainerConfig, NamespaceMode, PodSandboxConfig } from '../../../proto/gen/cri.ts';
import type { Workload } from '../../../proto/gen/davit.ts';
import { DavitError } from '../../base/errors.ts';
import type { StandaloneRequest } from '../../lifecycle/standalone.ts';

/** A name is also the pod's host name, hence its length. */
const NAME = /^[A-Za-z0-9][\w.-]{0,62}$/;

function nameOf({ name }: Workload): string {
  if (!name) return `run-${randomBytes(4).toString('hex')}`;
  if (NAME.test(name)) return name;
  throw new DavitError(
    'InvalidArgument',
    `invalid name ${JSON.stringify(name)}; use up to 63 letters, digits, dots, dashes and underscores, starting with a letter or digit`,
  );
}

export function standaloneRequest(namespace: string, workload: Workload): StandaloneRequest {
  const name = nameOf(workload);
  const onHostNetwork =
    workload.pod?.linux?.securityContext?.namespaceOptions?.network === NamespaceMode.NODE;
  return {
    namespace,
    pod: PodSandboxConfig.create({
      ...workload.pod,
      metadata: { name, namespace, uid: randomUUID() },
      hostname: onHostNetwork ? '' : name,
    }),
    container: ContainerConfig.create({ ...workload.container, metadata: { name } }),
    network: workload.noNetwork ? 'none' : undefined,
    snapshotter: workload.snapshotter || undefined,
    autoRemove: workload.autoRemove,
  };
}
