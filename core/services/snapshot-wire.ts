import type { Mount as WireMount } from '../../proto/gen/containerd/mount.ts';
import * as wire from '../../proto/gen/containerd/snapshots.ts';
import type { Timestamp } from '../../proto/gen/google/protobuf/timestamp.ts';
import { DavitError } from '../base/errors.ts';
import type { Info, Kind, Mount } from './snapshotter.ts';

const KINDS = { view: wire.Kind.VIEW, active: wire.Kind.ACTIVE, committed: wire.Kind.COMMITTED } as const;

function timeToWire(date: Date): Timestamp {
  const seconds = Math.floor(date.getTime() / 1000);
  return { seconds: BigInt(seconds), nanos: (date.getTime() - seconds * 1000) * 1e6 };
}

function timeFromWire(time: Timestamp | undefined): Date {
  return new Date(time ? Number(time.seconds) * 1000 + time.nanos / 1e6 : 0);
}

export function infoToWire({ name, parent, kind, labels, createdAt, updatedAt }: Info): wire.Info {
  const times = { createdAt: timeToWire(createdAt), updatedAt: timeToWire(updatedAt) };
  return { name, parent, kind: KINDS[kind], labels, ...times };
}

export function infoFromWire(info: wire.Info | undefined): Info {
  const kind = (Object.keys(KINDS) as Kind[]).find((each) => KINDS[each] === info?.kind);
  if (!info || !kind) {
    throw new DavitError('Internal', `the snapshotter gave no kind for ${JSON.stringify(info?.name ?? '')}`);
  }
  const times = { createdAt: timeFromWire(info.createdAt), updatedAt: timeFromWire(info.updatedAt) };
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
