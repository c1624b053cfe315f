import { writeFileSync } from 'node:fs';
import { DavitError, errnoOf } from '../../base/errors.ts';
import { inNamespace, type NamespaceKind } from '../../linux/namespaces.ts';
import type { Pod } from './pod.ts';

/** Low ports and ping need no capability in a network namespace of the pod's own. */
const NETWORK_DEFAULTS = {
  'net.ipv4.ip_unprivileged_port_start': '0',
  'net.ipv4.ping_group_range': '0 2147483647',
};

const NAMESPACED: [RegExp, NamespaceKind][] = [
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

function apply(pod: Pod, name: string, value: string): void {
  const refuse = (reason: string): DavitError =>
    new DavitError('InvalidArgument', `sysctl ${JSON.stringify(name)}: ${reason}`);
  const file = fileOf(name);
  const [, kind] = NAMESPACED.find(([pattern]) => pattern.test(file)) ?? [];
  if (!kind || file.split('/').includes('..'))
    throw refuse('it belongs to no namespace, so it would change the host');
  if (!pod.pinnedNamespaces.includes(kind)) throw refuse(`the pod shares the host's ${kind} namespace`);
  // The kernel takes an empty write as no change.
  if (value === '') throw refuse('the value is empty');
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
export function applySysctls(pod: Pod): void {
  const defaults: Record<string, string> = pod.sharesWithHost('network') ? {} : NETWORK_DEFAULTS;
  for (const [name, value] of Object.entries({ ...defaults, ...pod.config.linux?.sysctls }))
    apply(pod, name, value);
}
