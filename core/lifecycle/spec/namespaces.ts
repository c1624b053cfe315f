import { isDeepStrictEqual } from 'node:util';
import { NamespaceMode } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Namespace } from '../../base/oci-spec.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { ensureInit } from '../pod/init.ts';
import type { Pod } from '../pod/pod.ts';
import { userNamespaceFrom } from '../pod/user-namespace.ts';

/** The namespaces that all of a pod's containers join. Given id mappings as well, runc warns in the container's log. */
export function podNamespaces(pod: Pod): Namespace[] {
  const kinds = [...pod.pinnedNamespaces, ...(pod.userNamespace ? (['user'] as const) : [])];
  return kinds.map((kind) => ({ type: kind === 'net' ? 'network' : kind, path: pod.namespacePath(kind) }));
}

/** A container is in its pod's user namespace, and may only repeat what the pod asked for. */
function checkUserNamespace({ config, pod }: Container): void {
  const options = config.linux?.securityContext?.namespaceOptions;
  const { userNamespace } = pod;
  if (options?.usernsOptions && !isDeepStrictEqual(userNamespaceFrom(options), userNamespace))
    throw new DavitError('InvalidArgument', "userns_options: the container's differ from its pod's");
  if (userNamespace && options?.pid === NamespaceMode.NODE)
    throw new DavitError('InvalidArgument', "the pod's user namespace rules out the host's pid namespace");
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
  checkUserNamespace(container);
  return [{ type: 'mount' }, ...(await pidNamespace(context, container)), ...podNamespaces(container.pod)];
}
