import { randomBytes } from 'node:crypto';
import { SnapshotsService } from '../../proto/gen/containerd/snapshots.ts';
import { namespaceHeaders } from '../services/namespace.ts';
import { remoteSnapshotter } from '../services/snapshots-client.ts';
import type { Store } from '../store/store.ts';
import type { GrpcClient } from '../ttrpc/grpc-client.ts';
import type { Client } from '../ttrpc/service.ts';
import type { Snapshotter } from './contract.ts';
import { prefixed } from './prefixed.ts';
import type { SnapshotterSource } from './snapshots.ts';

export type ProxyPlugins = Record<string, { type: 'snapshot'; address: string }>;

export const proxyPluginsSchema: object = {
  type: 'object',
  propertyNames: {
    pattern: '^(?!(overlay|overlayfs|native)$)[A-Za-z0-9][\\w.-]{0,62}$',
    description:
      'tables named with up to 63 letters, digits, dots and dashes, and not as a built-in snapshotter',
  },
  additionalProperties: {
    type: 'object',
    additionalProperties: false,
    required: ['type', 'address'],
    properties: {
      type: { enum: ['snapshot'] },
      address: { type: 'string', pattern: '^(unix://)?/.{1,106}$', description: "a socket's absolute path" },
    },
  },
};

/** Long enough for a snapshotter to restart. */
const CONNECT_MS = 5000;
const CLEANUP_MS = 60_000;

/** Tells this daemon's snapshots from those of another that uses the same snapshotter. */
function ownerName(store: Store): string {
  const owners = store.table<string>('snapshot-owner');
  const name = owners.get('', 'name') ?? `davit-${randomBytes(6).toString('hex')}`;
  store.commit(() => owners.put('', 'name', name));
  return name;
}

function proxy(name: string, address: string): Snapshotter {
  let channel: Promise<GrpcClient> | undefined;
  const connect = async (): Promise<Client<typeof SnapshotsService>> => {
    channel ??= import('../ttrpc/grpc-client.ts').then(
      ({ GrpcClient }) => new GrpcClient(address.replace(/^unix:\/\//, '')),
    );
    const client = await channel;
    await client.ready(CONNECT_MS);
    return client.service(SnapshotsService);
  };
  const remote = remoteSnapshotter(name, connect);
  return {
    ...remote,
    async remove(namespace, key) {
      await remote.remove(namespace, key);
      // Some free the space only now, and most do not know the call. The next removal tries again.
      const options = { metadata: namespaceHeaders(namespace), timeoutMs: CLEANUP_MS };
      await connect()
        .then((client) => client.cleanup({ snapshotter: name }, options))
        .catch(() => {});
    },
  };
}

/** The snapshotters of config.toml's `proxy_plugins`, which someone else runs. */
export function proxySnapshotters(plugins: ProxyPlugins, store: Store): SnapshotterSource {
  return {
    names: () => Object.keys(plugins),
    refresh: async () => {},
    open: (name) => prefixed(proxy(name, plugins[name]?.address ?? ''), ownerName(store)),
  };
}
