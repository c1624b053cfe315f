import { setTimeout as sleep } from 'node:timers/promises';
import * as topics from '../../../proto/gen/containerd/snapshot-events.ts';
import { DavitError } from '../../base/errors.ts';
import { linksOf, snapshot } from '../../images/gc/labels.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { snapshotsService as serve } from '../../services/snapshots-server.ts';
import { CLIENT_LABEL, type Info, type Labels, type Snapshotter } from '../../snapshots/contract.ts';
import type { CallContext, Implementation } from '../../ttrpc/service.ts';
import { packAny } from './any.ts';
import { compileFilters } from './filters.ts';
import { checkedLabels, labelAt, updatedLabels } from './labels.ts';
import { leaseResource } from './lease.ts';
import type { ContainerdParts } from './parts.ts';

function withoutMark({ [CLIENT_LABEL]: _mark, ...labels }: Labels = {}): Labels {
  return labels;
}

const shown = (info: Info): Info => ({ ...info, labels: withoutMark(info.labels) });

function matcher(filters: string[]): (info: Info) => boolean {
  const matches = compileFilters(filters);
  return (info) =>
    matches(([field, ...rest]) => {
      if (field === 'labels') return labelAt(info.labels, rest);
      return field === 'name' || field === 'parent' || field === 'kind' ? info[field] : undefined;
    });
}

/** A snapshotter as one call sees it: what the call makes is under its lease, and changes are published. */
async function open(parts: ContainerdParts, snapshotter: string, context: CallContext): Promise<Snapshotter> {
  const { snapshots, images, events } = parts;
  const canonical = snapshots.canonicalName(snapshotter || snapshots.defaultIn(namespaceOf(context)));
  const inner = await snapshots.get(canonical);

  /** Makes `key` out of `source`, which is kept meanwhile. */
  async function make<T>(namespace: string, key: string, source: string, work: () => Promise<T>): Promise<T> {
    if (!key) throw new DavitError('InvalidArgument', 'a snapshot needs a name');
    leaseResource(images, context, snapshot(canonical, key));
    const hold = images.leases.hold(namespace);
    hold.add(snapshot(canonical, source));
    try {
      await images.expectSnapshots(namespace, canonical);
      return await work();
    } finally {
      hold.release();
    }
  }
  /** Removing or committing a container's root would take its files from under it. */
  function refuseInUse(namespace: string, key: string): void {
    const user = parts.lifecycle.containers.list(namespace).find(({ id, record }) => {
      const { snapshotter, supplied, state } = record;
      // A client's snapshot is its own again once the task has ended.
      return (
        snapshotter === canonical &&
        (supplied ? supplied.snapshotKey === key && state !== 'exited' : id === key)
      );
    });
    if (!user) return;
    const advice = user.record.supplied ? 'stop its task first' : 'it goes with davit rm';
    const fault = `snapshot ${JSON.stringify(key)} is the root of container ${JSON.stringify(user.name)}`;
    throw new DavitError('FailedPrecondition', `${fault}; ${advice}`);
  }
  const create =
    (how: 'prepare' | 'view'): Snapshotter['prepare'] =>
    async (namespace, key, parent, given = {}) => {
      const labels = { ...checkedLabels(given), [CLIENT_LABEL]: 'true' };
      const mounts = await make(namespace, key, parent, () => inner[how](namespace, key, parent, labels));
      const event = packAny(topics.SnapshotPrepare, { key, parent, snapshotter });
      if (how === 'prepare') events.publish(namespace, '/snapshot/prepare', event);
      return mounts;
    };

  return {
    prepare: create('prepare'),
    view: create('view'),
    async commit(namespace, name, key, given, parent) {
      refuseInUse(namespace, key);
      const labels = checkedLabels(withoutMark(given));
      await make(namespace, name, key, () => inner.commit(namespace, name, key, labels, parent));
      events.publish(
        namespace,
        '/snapshot/commit',
        packAny(topics.SnapshotCommit, { key, name, snapshotter }),
      );
    },
    async remove(namespace, key) {
      refuseInUse(namespace, key);
      await inner.remove(namespace, key);
      events.publish(namespace, '/snapshot/remove', packAny(topics.SnapshotRemove, { key, snapshotter }));
      await images.collectAfterDelete(namespace, false);
    },
    async update(namespace, { name, labels: given }, paths = []) {
      // Times are kept in milliseconds, and the one that this sets must not come before the call.
      for (const arrival = Date.now(); Date.now() === arrival; ) await sleep(1);
      const { labels: before } = await inner.stat(namespace, name);
      const after = withoutMark(updatedLabels(before, given, paths));
      // Label by label, which keeps the mark, and what another call changes meanwhile.
      const changed = Object.keys(withoutMark({ ...before, ...after })).filter(
        (key) => before[key] !== after[key],
      );
      const labels = changed.length > 0 ? after : before;
      const fields = changed.map((key) => `labels.${key}`);
      // A collection under way has read the old labels, so what the new ones keep is held until it ends.
      const hold = images.leases.hold(namespace);
      hold.add(snapshot(canonical, name), ...linksOf(after));
      try {
        return shown(await inner.update(namespace, { name, labels }, fields));
      } finally {
        void images.collect().then(hold.release);
      }
    },
    mounts: (namespace, key) => inner.mounts(namespace, key),
    usage: (namespace, key) => inner.usage(namespace, key),
    stat: async (namespace, key) => shown(await inner.stat(namespace, key)),
    list: async (namespace) => (await inner.list(namespace)).map(shown),
  };
}

export function snapshotsService(parts: ContainerdParts): Implementation {
  return serve((name, context) => open(parts, name, context), {
    matcher,
    cleanup: () => parts.images.collect(),
  });
}
