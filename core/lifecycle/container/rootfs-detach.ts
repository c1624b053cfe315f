// OCI runtimes parse the host's whole mount table several times for each start. So on a crowded node a running
// container's rootfs leaves that table, lives on in the container's own, and comes back if it is asked for.
import {
  close,
  closeSync,
  fstatSync,
  openSync,
  readFileSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { check, closeFd, O_PATH } from '../../linux/libc.ts';
import { MS_BIND, MS_REMOUNT } from '../../linux/mount-options.ts';
import { attachClone, cloneMount } from '../../linux/mount-tree.ts';
import { inMountNamespace } from '../../linux/namespaces.ts';
import { processStartTime } from '../../linux/process.ts';
import { mount, unmountTop } from '../../linux/unmount.ts';
import type { Context } from '../context.ts';
import type { Container } from './container.ts';

/** Up to this many, the table costs a start only a few milliseconds. */
const CROWD = 64;
const OVERLAY_MAGIC = 0x794c7630;

/** An overlay's last user flushes the disk as it lets go. That must be the daemon, not the exiting process. */
const held = new WeakMap<Container, number>();

/** Exists while the rootfs is detached, and holds its identity. */
function markPath(container: Container): string {
  return join(container.bundleDir, 'rootfs-detached');
}

function identityOf(fd: number): string {
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return `${dev}:${ino}`;
}

function canDetach(container: Container): boolean {
  const { record, pod, rootfsDir } = container;
  if (record.state !== 'running' || record.supplied || pod.userNamespace) return false;
  const { hooks, linux } = container.spec();
  return (
    // Such hooks expect the files at their path, and a shared root would pass the unmount on to the container.
    !hooks?.poststop?.length &&
    !linux.rootfsPropagation?.includes('shared') &&
    (linux.namespaces ?? []).some(({ type, path }) => type === 'mount' && !path) &&
    statfsSync(rootfsDir).type === OVERLAY_MAGIC
  );
}

/** For a container that has just started. The caller does not wait for it. */
export function detachRootfsIfCrowded(context: Context, container: Container): void {
  if (context.containers.size <= CROWD) return;
  container
    .exclusively('runtime', async () => {
      if (!canDetach(container)) return;
      const root = openSync(container.rootfsDir, O_PATH);
      held.set(container, root);
      writeFileSync(markPath(container), identityOf(root));
      await unmountTop(container.rootfsDir);
    })
    .catch((err: unknown) => context.log.warn({ err, container: container.id }, 'cannot detach the rootfs'));
}

/** Repeatable. */
export async function releaseDetachedRootfs(container: Container): Promise<void> {
  const root = held.get(container);
  held.delete(container);
  if (root !== undefined) await promisify(close)(root);
}

/** Undefined once the container's process has ended. */
function cloneRoot({ record: { process } }: Container): number | undefined {
  if (!process) return undefined;
  const namespace = unlessMissing(() => openSync(`/proc/${process.pid}/ns/mnt`, 'r'));
  if (namespace === undefined) return undefined;
  try {
    if (processStartTime(process.pid) !== process.startTime) return undefined;
    return inMountNamespace(namespace, () => cloneMount('/'));
  } finally {
    closeSync(namespace);
  }
}

/** Puts a detached rootfs back at its path, for good. Needs the runtime lock. */
export async function reattachRootfs(container: Container): Promise<void> {
  const identity = unlessMissing(() => readFileSync(markPath(container), 'utf8'));
  if (!identity) return;
  const { rootfsDir } = container;
  const root = cloneRoot(container);
  if (root !== undefined) {
    try {
      if (identityOf(root) !== identity)
        throw new DavitError(
          'FailedPrecondition',
          'the container has replaced its root, so its files are out of reach',
        );
      attachClone(root, rootfsDir);
      // The container's own mount may be read-only.
      check(mount(null, rootfsDir, null, MS_REMOUNT | MS_BIND, null), 'mount', rootfsDir);
    } finally {
      closeFd(root);
    }
  }
  rmSync(markPath(container));
  await releaseDetachedRootfs(container);
}
