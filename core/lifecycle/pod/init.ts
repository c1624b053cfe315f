// A PID namespace dies with its first process, so a shared one needs an init: catatonit.

import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { DavitError } from '../../base/errors.ts';
import { mountAll, unmountAll } from '../../linux/mount.ts';
import { inNamespace, inNewPidNamespace, pinNamespaceOf, unpinNamespace } from '../../linux/namespaces.ts';
import { identify, isAlive, signalProcess, unlessGone } from '../../linux/process.ts';
import { processEnded } from '../../linux/process-end.ts';
import { findExecutable } from '../../linux/run.ts';
import { type Child, spawn } from '../../linux/spawn.ts';
import { startOwnedInit } from '../../linux/user-namespace.ts';
import type { Context } from '../context.ts';
import type { Pod } from './pod.ts';

const UNPRIVILEGED_ID = 65535;

function required(program: string): string {
  const path = findExecutable(program);
  if (path) return path;
  throw new DavitError(
    'FailedPrecondition',
    `a shared PID namespace needs ${program}, which is not installed; run davit doctor`,
  );
}

/** A folder that holds nothing but catatonit. One copy serves every pod, so they share its pages. */
function initRoot(dataDir: string): string {
  const root = join(dataDir, 'pod-init');
  const program = join(root, 'catatonit');
  if (existsSync(program)) return root;
  mkdirSync(root, { recursive: true, mode: 0o755 });
  copyFileSync(required('catatonit'), `${program}.new`);
  renameSync(`${program}.new`, program);
  return root;
}

function initArguments({ userNamespace }: Pod): string[] {
  const uid = Math.min(UNPRIVILEGED_ID, userNamespace?.last.uid ?? UNPRIVILEGED_ID);
  const gid = Math.min(UNPRIVILEGED_ID, userNamespace?.last.gid ?? UNPRIVILEGED_ID);
  return ['--root=.', `--setuid=${uid}`, `--setgid=${gid}`, '/catatonit', '-P'];
}

function spawnInit(pod: Pod, root: string): Child {
  const start = (): Child =>
    spawn({
      path: required('unshare'),
      args: initArguments(pod),
      // Tells the next daemon whose it is, should this one die before it has stored the pid.
      env: { DAVIT_INIT_OF: pod.id },
      cwd: root,
      fds: ['null', 'null', 'null'],
      newSession: true,
    });
  const startInPod = pod.pinnedNamespaces.reduce(
    (inner, kind) => (): Child => inNamespace(pod.namespacePath(kind), inner),
    (): Child => inNewPidNamespace(start),
  );
  return startInPod();
}

/** It begins as root in the host's file system, and has given up both by the time it runs catatonit. */
async function untilConfined({ record: { init } }: Pod): Promise<void> {
  const name = (): string | undefined => unlessGone(() => readFileSync(`/proc/${init?.pid}/comm`, 'latin1'));
  while (name() !== 'catatonit\n' && isAlive(init)) await setTimeout(1);
}

/**
 * Starts the pod's init unless it has one. Containers can see it, and trace it if they may, so it holds no
 * privilege, and its root is a detached read-only mount from which no path leads back to the host.
 */
export function ensureInit(context: Context, pod: Pod): Promise<void> {
  return pod.exclusively('init', async () => {
    if (pod.record.init) return;
    const root = join(pod.stateDir, 'init');
    mkdirSync(root, { recursive: true });
    const source = initRoot(context.paths.dataDir);
    await mountAll([{ type: 'bind', source, options: ['bind', 'ro', 'nosuid', 'nodev'] }], root);
    const record = (pid: number): void => {
      context.pods.save(pod, { init: identify(pid) });
      watchInit(pod);
      pinNamespaceOf(pid, 'pid', pod.namespacePath('pid'));
    };
    try {
      if (pod.userNamespace) {
        const command = [required('unshare'), ...initArguments(pod)];
        const within = pod.pinnedNamespaces.map((kind) => pod.namespacePath(kind));
        await startOwnedInit(pod.namespacePath('user'), { command, cwd: root, within }, record);
      } else record(spawnInit(pod, root).pid);
    } finally {
      await unmountAll(root);
    }
    await untilConfined(pod);
  });
}

/** A pod whose init has died is no longer ready: nothing can join its PID namespace. */
export function watchInit(pod: Pod): void {
  const { init } = pod.record;
  if (init) void processEnded(init).then(() => pod.close());
}

export async function stopInit(pod: Pod): Promise<void> {
  const { init } = pod.record;
  if (init) signalProcess(init, constants.signals.SIGKILL);
  await Promise.all([
    init && processEnded(init),
    unpinNamespace(pod.namespacePath('pid')),
    unmountAll(join(pod.stateDir, 'init')),
  ]);
}
