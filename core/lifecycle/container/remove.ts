import { rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { codeOf, DavitError } from '../../base/errors.ts';
import { nowNanos } from '../../base/time.ts';
import type { Context } from '../context.ts';
import type { Container } from './container.ts';
import { releaseRuntime } from './exit.ts';
import { removeImageVolumes, sharesCommits } from './filesystems.ts';

async function removeSnapshot(context: Context, container: Container): Promise<void> {
  if (container.record.supplied) return;
  const name = container.record.snapshotter;
  const snapshotter = await context.snapshots.get(name).catch((cause: unknown) => {
    // A client would take NotFound to mean that the container is gone.
    if (codeOf(cause) !== 'NotFound') throw cause;
    const problem = `the container's files are in the snapshotter ${name}; put its plugin back to remove it`;
    throw new DavitError('FailedPrecondition', problem, { cause });
  });
  if (!sharesCommits(snapshotter)) context.containers.flushIfRoom();
  await removeImageVolumes(snapshotter, container);
  try {
    await snapshotter.remove(container.namespace, container.id);
  } catch (error) {
    if (codeOf(error) !== 'NotFound') throw error;
  }
}

/** Removes whatever exists of a container that is not running. The record goes last, so a failure can be retried. */
export async function discardContainer(context: Context, container: Container): Promise<void> {
  // Also after a failure part of the way, there must be a listed container that cannot start.
  const exit = container.record.exit ?? {
    code: 255,
    finishedAt: nowNanos(),
    reason: 'Unknown',
    message: 'removed before it started',
  };
  // Of one that has exited, the snapshot is the first thing to go.
  if (container.record.exit) context.containers.saveLater(container, { removing: true });
  else if (container.visible) context.containers.saveIfRoom(container, { removing: true });
  try {
    await releaseRuntime(context, container);
    await context.hooks.stopContainer(container);
    await removeSnapshot(context, container);
    context.containers.flushIfRoom();
    await rm(container.dataDir, { recursive: true, force: true });
    await context.hooks.removeContainer(container);
    rmSync(container.bundleDir, { recursive: true, force: true });
    context.containers.delete(container);
  } finally {
    container.record = { ...container.record, state: 'exited', exit };
    container.markEnded(exit);
  }
  container.pod.containers.delete(container);
  container.onRemoved?.();
  context.images.collectSoon();
}
