import * as wire from '../../proto/gen/containerd/snapshots.ts';
import { DavitError } from '../base/errors.ts';
import { type CallContext, type Implementation, implement } from '../ttrpc/service.ts';
import { namespaceOf } from './namespace.ts';
import { infoToWire } from './snapshot-wire.ts';
import type { Info, Snapshotter } from './snapshotter.ts';

const LIST_BATCH = 100;

export interface SnapshotsServiceOptions {
  namespace?(context: CallContext): string;
  /** Without it, a List with filters answers Unimplemented. */
  matcher?(filters: string[]): (info: Info) => boolean;
  /** Without it Cleanup answers Unimplemented, which containerd takes to mean that there is nothing to clean. */
  cleanup?(): Promise<void>;
}

/** Serves snapshotters as containerd's Snapshots service. `open` is given the name in each request. */
export function snapshotsService(
  open: (name: string, context: CallContext) => Promise<Snapshotter>,
  { namespace = namespaceOf, matcher, cleanup }: SnapshotsServiceOptions = {},
): Implementation {
  const create =
    (how: 'prepare' | 'view') =>
    async ({ snapshotter, key, parent, labels }: wire.CreateRequest, context: CallContext) => ({
      mounts: await (await open(snapshotter, context))[how](namespace(context), key, parent, labels),
    });
  return implement(wire.SnapshotsService, {
    prepare: create('prepare'),
    view: create('view'),
    async mounts({ snapshotter, key }, context) {
      return { mounts: await (await open(snapshotter, context)).mounts(namespace(context), key) };
    },
    async commit({ snapshotter, name, key, labels, parent }, context) {
      await (await open(snapshotter, context)).commit(
        namespace(context),
        name,
        key,
        labels,
        parent || undefined,
      );
      return {};
    },
    async remove({ snapshotter, key }, context) {
      await (await open(snapshotter, context)).remove(namespace(context), key);
      return {};
    },
    async stat({ snapshotter, key }, context) {
      return { info: infoToWire(await (await open(snapshotter, context)).stat(namespace(context), key)) };
    },
    async update({ snapshotter, info, updateMask }, context) {
      if (!info) throw new DavitError('InvalidArgument', 'the update names no snapshot');
      const change = { name: info.name, labels: info.labels };
      const updated = await (await open(snapshotter, context)).update(
        namespace(context),
        change,
        updateMask?.paths,
      );
      return { info: infoToWire(updated) };
    },
    async usage({ snapshotter, key }, context) {
      const { size, inodes } = await (await open(snapshotter, context)).usage(namespace(context), key);
      return { size: BigInt(Math.round(size)), inodes: BigInt(Math.round(inodes)) };
    },
    async *list({ snapshotter, filters }, context) {
      if (filters.length > 0 && !matcher)
        throw new DavitError('Unimplemented', 'snapshots cannot be listed with filters');
      const matches = matcher?.(filters);
      const listed = await (await open(snapshotter, context)).list(namespace(context));
      const all = matches ? listed.filter(matches) : listed;
      for (let start = 0; start < all.length; start += LIST_BATCH) {
        yield { info: all.slice(start, start + LIST_BATCH).map(infoToWire) };
      }
    },
    cleanup:
      cleanup &&
      (async ({ snapshotter }, context) => {
        await open(snapshotter, context);
        await cleanup();
        return {};
      }),
  });
}
