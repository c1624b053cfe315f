import { NamespaceMode } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Namespace } from '../../base/oci-spec.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { ensureInit } from '../pod/init.ts';
import type { Pod } from '../pod/pod.ts';

/** The namespaces that all of a pod's containers join. */
export function podNamespaces(pod: Pod): Namespace[] {
  return pod.pinnedNamespaces.map((kind) => ({
    type: kind === 'net' ? 'network' : kind,
    path: pod.namespacePath(kind),
  }));
}

async function pidNamespace(context: Context, { config, pod }: Container): Promise<Namespace[]> {
  const options = config.linux?.securityContext?.namespaceOptions;
  const mode = options?.pid ?? NamespaceMode.POD;
  if (mode === NamespaceMode.CONTAINER) return [{ type: 'pid' }];
  if (mode === NamespaceMode.TARGET) {
    const target = context.containers.find(pod.namespace, options?.targetId ?? '');
    if (target?.pod !== pod || !target.record.process) {
      throw new DavitError(
        'FailedPrecondition',
        `the PID namespace target ${JSON.stringify(options?.targetId)} is not a running container of this pod`,
      );
    }
    return [{ type: 'pid', path: `/proc/${target.record.process.pid}/ns/pid` }];
  }
  if (mode === NamespaceMode.NODE || pod.sharesWithHost('pid')) return [];
  await ensureInit(context, pod);
  return [{ type: 'pid', path: pod.namespacePath('pid') }];
}

export async function namespacesFor(context: Context, container: Container): Promise<Namespace[]> {
  return [{ type: 'mount' }, ...(await pidNamespace(context, container)), ...podNamespaces(container.pod)];
}
