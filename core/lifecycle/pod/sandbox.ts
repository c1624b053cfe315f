// What a pod's containers share: namespaces held by bind mounts instead of a process, and /dev/shm.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mountAll, unmountAll } from '../../linux/mount.ts';
import { pinNamespaces, unpinNamespace } from '../../linux/namespaces.ts';
import { hostnameOf } from './etc-files.ts';
import { stopInit } from './init.ts';
import type { Pod } from './pod.ts';

export function shmPath(pod: Pod): string {
  return pod.sharesWithHost('ipc') ? '/dev/shm' : join(pod.stateDir, 'shm');
}

export async function openSandbox(pod: Pod): Promise<void> {
  mkdirSync(pod.stateDir, { recursive: true, mode: 0o711 });
  pinNamespaces(pod.stateDir, {
    kinds: pod.pinnedNamespaces,
    hostname: pod.sharesWithHost('network') ? undefined : hostnameOf(pod),
  });
  if (pod.sharesWithHost('ipc')) return;
  mkdirSync(shmPath(pod));
  const options = ['nosuid', 'nodev', 'noexec', 'mode=1777', 'size=65536k'];
  await mountAll([{ type: 'tmpfs', source: 'shm', options }], shmPath(pod));
}

/** Takes down whatever part of the sandbox exists. */
export async function closeSandbox(pod: Pod): Promise<void> {
  await Promise.all([
    stopInit(pod),
    unmountAll(join(pod.stateDir, 'shm')),
    ...pod.pinnedNamespaces.map((kind) => unpinNamespace(pod.namespacePath(kind))),
  ]);
  rmSync(pod.stateDir, { recursive: true, force: true });
}
