import type { Mount as WireMount } from '../../proto/gen/containerd/mount.ts';
import * as wire from '../../proto/gen/containerd/snapshots.ts';
import { DavitError } from '../base/errors.ts';
import type { Info, Kind, Mount } from './snapshotter.ts';
import { dateOf, timestampOfMillis } from './timestamp.ts';

const KINDS = { view: wire.Kind.VIEW, active: wire.Kind.ACTIVE, committed: wire.Kind.COMMITTED } as const;

export function infoToWire({ name, parent, kind, labels, createdAt, updatedAt }: Info): wire.Info {
  const times = {
    createdAt: timestampOfMillis(createdAt.getTime()),
    updatedAt: timestampOfMillis(updatedAt.getTime()),
  };
  return { name, parent, kind: KINDS[kind], labels, ...times };
}

export function infoFromWire(info: wire.Info | undefined): Info {
  const kind = (Object.keys(KINDS) as Kind[]).find((each) => KINDS[each] === info?.kind);
  if (!info || !kind) {
    throw new DavitError('Internal', `the snapshotter gave no kind for ${JSON.stringify(info?.name ?? '')}`);
  }
  const times = { createdAt: dateOf(info.createdAt), updatedAt: dateOf(info.updatedAt) };
  return { name: info.name, parent: info.parent, kind, labels: { ...info.labels }, ...times };
}

export function mountsFromWire(mounts: WireMount[]): Mount[] {
  // With none, a layer would be unpacked into the bare mount point and lost.
  if (mounts.length === 0) throw new DavitError('Internal', 'the snapshotter gave no mounts');
  return mounts.map(({ type, source, target, options }) => ({
    type,
    source,
    options,
    ...(target && { target }),
  }));
}
