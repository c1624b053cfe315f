// What a pod's containers share: namespaces held by bind mounts instead of a process, and /dev/shm.

import { chownSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mountAll, unmountAll } from '../../linux/mount.ts';
import { pinNamespaces, unpinNamespace } from '../../linux/namespaces.ts';
import { pinUserNamespaces } from '../../linux/user-namespace.ts';
import { ETC_FILES, hostnameOf } from './etc-files.ts';
import { stopInit } from './init.ts';
import type { Pod } from './pod.ts';
import { restrictToPod } from './user-namespace.ts';

export function shmPath(pod: Pod): string {
  return pod.sharesWithHost('ipc') ? '/dev/shm' : join(pod.stateDir, 'shm');
}

export async function openSandbox(pod: Pod): Promise<void> {
  mkdirSync(pod.stateDir, { recursive: true, mode: 0o711 });
  const { userNamespace } = pod;
  restrictToPod(pod.stateDir, userNamespace);
  const namespaces = {
    kinds: pod.pinnedNamespaces,
    hostname: pod.sharesWithHost('network') ? undefined : hostnameOf(pod),
  };
  if (userNamespace) await pinUserNamespaces(pod.stateDir, userNamespace, namespaces);
  else pinNamespaces(pod.stateDir, namespaces);
  if (pod.sharesWithHost('ipc')) return;
  mkdirSync(shmPath(pod));
  const options = ['nosuid', 'nodev', 'noexec', 'mode=1777', 'size=65536k'];
  if (userNamespace) options.push(`uid=${userNamespace.root.uid}`, `gid=${userNamespace.root.gid}`);
  await mountAll([{ type: 'tmpfs', source: 'shm', options }], shmPath(pod));
}

/** Gives the files under /etc to the pod's root. */
export function handOverEtcFiles({ userNamespace, stateDir }: Pod): void {
  if (!userNamespace) return;
  const { uid, gid } = userNamespace.root;
  for (const name of ETC_FILES) chownSync(join(stateDir, name), uid, gid);
}

/** Takes down whatever part of the sandbox exists. */
export async function closeSandbox(pod: Pod): Promise<void> {
  await Promise.all([
    stopInit(pod),
    unmountAll(join(pod.stateDir, 'shm')),
    unpinNamespace(pod.namespacePath('user')),
    ...pod.pinnedNamespaces.map((kind) => unpinNamespace(pod.namespacePath(kind))),
  ]);
  rmSync(pod.stateDir, { recursive: true, force: true });
}
