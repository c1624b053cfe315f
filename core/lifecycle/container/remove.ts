import { rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { codeOf, DavitError } from '../../base/errors.ts';
import { nowNanos } from '../../base/time.ts';
import type { Snapshotter } from '../../snapshots/contract.ts';
import type { Context } from '../context.ts';
import { removeDeclaredVolumes } from '../spec/declared-volumes.ts';
import type { Container } from './container.ts';
import { releaseRuntime } from './exit.ts';
import { removeImageVolumes, sharesCommits } from './filesystems.ts';

async function snapshotterOf(context: Context, container: Container): Promise<Snapshotter | undefined> {
  if (container.record.supplied) return undefined;
  const name = container.record.snapshotter;
  return context.snapshots.get(name).catch((cause: unknown) => {
    // A client would take NotFound to mean that the container is gone.
    if (codeOf(cause) !== 'NotFound') throw cause;
    const problem = `the container's files are in the snapshotter ${name}; put its plugin back to remove it`;
    throw new DavitError('FailedPrecondition', problem, { cause });
  });
}

async function removeFiles(context: Context, container: Container): Promise<void> {
  const snapshotter = await snapshotterOf(context, container);
  if (!snapshotter || !sharesCommits(snapshotter)) context.containers.flushIfRoom();
  if (snapshotter) await removeImageVolumes(snapshotter, container);
  // A built-in snapshotter commits at once, and then deletes files while the log goes.
  const removal = snapshotter?.remove(container.namespace, container.id).catch((error: unknown) => {
    if (codeOf(error) !== 'NotFound') throw error;
  });
  context.containers.flushIfRoom();
  const data = removeDeclaredVolumes(container).then(() =>
    rm(container.dataDir, { recursive: true, force: true }),
  );
  await Promise.all([removal, data]);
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
    await removeFiles(context, container);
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
