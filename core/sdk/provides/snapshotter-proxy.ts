// A plugin as one of containerd's proxy snapshotters. Loaded only for that, as gRPC is heavy.
import { once } from 'node:events';
import { DavitError } from '../../base/errors.ts';
import { snapshotsService } from '../../services/snapshots-server.ts';
import { listenGrpc } from '../../ttrpc/grpc-server.ts';
import type { Plugin } from '../plugin.ts';
import { openSnapshotter } from './snapshotters.ts';

/**
 * containerd keeps its namespaces apart in the keys, and collects garbage across all of them with no header.
 * So it gets one namespace, under a name that none of davit's can have.
 */
const PROXY_NAMESPACE = '_containerd';

/** Serves until the signal is aborted. */
export async function serveSnapshotterProxy<Config>(
  plugin: Plugin<Config>,
  { path, config, signal }: { path: string; config: Config; signal: AbortSignal },
): Promise<void> {
  const names = Object.keys(plugin.snapshotters ?? {});
  if (names.length === 0) throw new DavitError('InvalidArgument', 'this plugin has no snapshotter to serve');
  if (!path) throw new DavitError('InvalidArgument', '--snapshotter-socket needs a path');
  for (const name of names) await openSnapshotter(plugin, name, config);
  // The name in a request is whatever containerd's config calls the proxy.
  const only = names.length === 1 ? names[0] : undefined;
  const service = snapshotsService((name) => openSnapshotter(plugin, only ?? name, config), {
    namespace: () => PROXY_NAMESPACE,
  });
  const listener = await listenGrpc(path, [service]);
  if (!signal.aborted) await once(signal, 'abort');
  await listener.close();
}
