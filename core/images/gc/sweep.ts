import { codeOf } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import type { ContentStore } from '../../content/content.ts';
import { CLIENT_LABEL, type Snapshotter } from '../../snapshots/contract.ts';
import type { Snapshots } from '../../snapshots/snapshots.ts';
import type { Names } from '../names.ts';
import { blob, EXPIRE_LABEL, linksOf, snapshot } from './labels.ts';
import type { Leases } from './leases.ts';
import { childrenFirst, type Marks, mark, type Node } from './mark.ts';

export interface SweepParts {
  content: ContentStore;
  snapshots: Snapshots;
  names: Names;
  leases: Leases;
  log: Logger;
}

export interface Sweep extends SweepParts {
  namespace: string;
  snapshotters: string[];
  /** Changes whenever something may have become reachable. */
  generation(): number;
  /** Told of each snapshot removal as it starts. */
  onRemoving(removal: Promise<unknown>): void;
  signal: AbortSignal;
}

/** A name with an expiry goes once that has passed and no lease lists it. */
export function removeExpiredNames({ names, leases }: SweepParts, namespace: string): void {
  const expired = names
    .list(namespace)
    .filter(({ labels }) => Date.parse(labels[EXPIRE_LABEL] ?? '') <= Date.now());
  if (expired.length === 0) return;
  const claims = leases.claimed(namespace);
  const leased = new Set(claims.flatMap(({ type, id }) => (type === 'images' ? id : [])));
  names.remove(
    namespace,
    expired.flatMap(({ name }) => (leased.has(name) ? [] : name)),
  );
}

function markNow({ namespace, content, snapshots, names, leases }: Sweep, listed: Node[]): Marks {
  const blobs = content
    .list(namespace)
    .map(({ digest, labels }) => ({ ...blob(digest), labels, parent: '', owned: false }));
  return mark({
    nodes: [...blobs, ...listed],
    roots: [
      ...names.list(namespace).flatMap(({ target, labels }) => [blob(target.digest), ...linksOf(labels)]),
      ...leases.used(namespace),
      ...leases.claimed(namespace),
    ],
    held: leases.held(namespace),
    canonicalType: (type) => type.replace(/(?<=^snapshots\/).+/s, (name) => snapshots.canonicalName(name)),
  });
}

/**
 * Removes one namespace's garbage, and says whether to come back for more. It takes no lock: each
 * removal starts in the same turn of the event loop as the check that its marks are still current.
 */
export async function sweep(job: Sweep): Promise<boolean> {
  const { namespace, content, snapshots, log, signal } = job;
  const owners = new Map<Node, Snapshotter>();
  let unfinished = false;
  for (const name of job.snapshotters) {
    try {
      const snapshotter = await snapshots.get(name);
      for (const { name: id, labels, parent, kind } of await snapshots.survey(name, namespace)) {
        const owned = kind !== 'committed' && !(CLIENT_LABEL in labels);
        owners.set({ ...snapshot(name, id), labels, parent, owned }, snapshotter);
      }
    } catch (err) {
      log.warn({ err, namespace, snapshotter: name }, 'could not list snapshots to collect them');
      unfinished = true;
    }
  }
  const listed = [...owners.keys()];
  let markedAt = job.generation();
  let marks = markNow(job, listed);
  const blobs = [...marks.garbage].filter((node) => !owners.has(node)).map(({ id }) => id);
  if (blobs.length > 0) content.remove(namespace, blobs);

  for (const node of childrenFirst(listed.filter((candidate) => marks.garbage.has(candidate)))) {
    if (signal.aborted) return true;
    if (markedAt !== job.generation()) {
      markedAt = job.generation();
      unfinished ||= marks.lingering;
      marks = markNow(job, listed);
    }
    const snapshotter = owners.get(node);
    if (!snapshotter || !marks.garbage.has(node)) continue;
    const removal = snapshotter.remove(namespace, node.id).catch((err) => {
      if (codeOf(err) === 'NotFound') return;
      unfinished = true;
      // FailedPrecondition: it got a child after it was listed.
      if (codeOf(err) !== 'FailedPrecondition') log.warn({ err, namespace }, 'could not collect a snapshot');
    });
    job.onRemoving(removal);
    await removal;
  }
  return unfinished || marks.lingering;
}
