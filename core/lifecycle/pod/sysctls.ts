import { writeFileSync } from 'node:fs';
import { DavitError, errnoOf } from '../../base/errors.ts';
import { inNamespace, type NamespaceKind } from '../../linux/namespaces.ts';
import { writeAsRootOf } from '../../linux/user-namespace.ts';
import type { Pod } from './pod.ts';

const LAST_PING_GROUP = 2 ** 31 - 1;

/** Low ports and ping need no capability in a network namespace of the pod's own. */
function networkDefaults({ userNamespace }: Pod): Record<string, string> {
  return {
    'net.ipv4.ip_unprivileged_port_start': '0',
    'net.ipv4.ping_group_range': `0 ${Math.min(LAST_PING_GROUP, userNamespace?.last.gid ?? LAST_PING_GROUP)}`,
  };
}

const NAMESPACED: [RegExp, NamespaceKind | 'user'][] = [
  [/^user\//, 'user'],
  [/^net\//, 'net'],
  [
    /^(fs\/mqueue\/|kernel\/(msg(max|mnb|mni)|sem|shm(all|max|mni|_rmid_forced)|(msg|sem|shm)_next_id)$)/,
    'ipc',
  ],
  [/^kernel\/domainname$/, 'uts'],
];

/** Whichever of dot and slash comes first separates; the other is part of a name, as in `eth0.100`. */
function fileOf(name: string): string {
  return /^[^./]*\//.test(name) ? name : name.replace(/[./]/g, (mark) => (mark === '.' ? '/' : '.'));
}

async function apply(pod: Pod, name: string, value: string): Promise<void> {
  const refuse = (reason: string): DavitError =>
    new DavitError('InvalidArgument', `sysctl ${JSON.stringify(name)}: ${reason}`);
  const file = fileOf(name);
  const [, kind] = NAMESPACED.find(([pattern]) => pattern.test(file)) ?? [];
  if (!kind || file.split('/').includes('..'))
    throw refuse('it belongs to no namespace, so it would change the host');
  if (kind === 'user' ? !pod.userNamespace : !pod.pinnedNamespaces.includes(kind))
    throw refuse(`the pod shares the host's ${kind} namespace`);
  // The kernel takes an empty write as no change.
  if (value === '') throw refuse('the value is empty');
  // Only the pod's root may set IPC limits, and ids in a value are read as the writer's.
  if (pod.userNamespace && kind !== 'uts') {
    const { code, stderr } = await writeAsRootOf(pod.stateDir, `/proc/sys/${file}`, value);
    if (code === 0) return;
    throw refuse(`cannot set ${JSON.stringify(value)} (${stderr.toString().trim().split(': ').at(-1)})`);
  }
  try {
    inNamespace(pod.namespacePath(kind), () => writeFileSync(`/proc/sys/${file}`, value, { flag: 'r+' }));
  } catch (error) {
    throw refuse(
      errnoOf(error) === 'ENOENT'
        ? 'the kernel has no such setting'
        : `cannot set ${JSON.stringify(value)} (${errnoOf(error)})`,
    );
  }
}

/** Call once the network is up, since a name can hold an interface. */
export async function applySysctls(pod: Pod): Promise<void> {
  const defaults: Record<string, string> = pod.sharesWithHost('network') ? {} : networkDefaults(pod);
  for (const [name, value] of Object.entries({ ...defaults, ...pod.config.linux?.sysctls }))
    await apply(pod, name, value);
}
