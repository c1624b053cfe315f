import type { SnapshotsService } from '../../proto/gen/containerd/snapshots.ts';
import type { CallOptions, Client } from '../ttrpc/service.ts';
import { namespaceHeaders } from './namespace.ts';
import { infoFromWire, mountsFromWire } from './snapshot-wire.ts';
import type { Info, Labels, Snapshotter } from './snapshotter.ts';

/** Long, because one call may copy a whole root filesystem. */
const CALL_LIMIT_MS = 5 * 60_000;

/**
 * The snapshotter named `snapshotter` behind a Snapshots service, which must keep namespaces apart.
 * Every call asks `connect` for a client, so the result outlives any one connection.
 */
export function remoteSnapshotter(
  snapshotter: string,
  connect: () => Promise<Client<typeof SnapshotsService>>,
): Snapshotter {
  const within = (namespace: string): CallOptions => ({
    metadata: namespaceHeaders(namespace),
    timeoutMs: CALL_LIMIT_MS,
  });
  const create =
    (how: 'prepare' | 'view') => async (namespace: string, key: string, parent: string, labels?: Labels) => {
      const reply = await (await connect())[how]({ snapshotter, key, parent, labels }, within(namespace));
      return mountsFromWire(reply.mounts);
    };
  return {
    prepare: create('prepare'),
    view: create('view'),
    async mounts(namespace, key) {
      return mountsFromWire((await (await connect()).mounts({ snapshotter, key }, within(namespace))).mounts);
    },
    async commit(namespace, name, key, labels, parent) {
      await (await connect()).commit({ snapshotter, name, key, labels, parent }, within(namespace));
    },
    async remove(namespace, key) {
      await (await connect()).remove({ snapshotter, key }, within(namespace));
    },
    async stat(namespace, key) {
      return infoFromWire((await (await connect()).stat({ snapshotter, key }, within(namespace))).info);
    },
    async update(namespace, { name, labels }, paths) {
      const request = { snapshotter, info: { name, labels }, updateMask: { paths } };
      return infoFromWire((await (await connect()).update(request, within(namespace))).info);
    },
    async usage(namespace, key) {
      const { size, inodes } = await (await connect()).usage({ snapshotter, key }, within(namespace));
      return { size: Number(size), inodes: Number(inodes) };
    },
    async list(namespace) {
      const all: Info[] = [];
      for await (const { info } of (await connect()).list({ snapshotter }, within(namespace))) {
        for (const each of info) all.push(infoFromWire(each));
      }
      return all;
    },
  };
}
