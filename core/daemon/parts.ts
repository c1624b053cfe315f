import { EventBus } from '../api/containerd/event-bus.ts';
import type { ContainerdParts } from '../api/containerd/parts.ts';
import type { Logger } from '../base/log.ts';
import type { Paths } from '../base/paths.ts';
import { settlesWithin } from '../base/time.ts';
import { ContentStore } from '../content/content.ts';
import { PluginHost } from '../host/plugin-host.ts';
import { providedSnapshotters } from '../host/provides/snapshotters.ts';
import { Images } from '../images/images.ts';
import { Lifecycle } from '../lifecycle/lifecycle.ts';
import { Loans } from '../lifecycle/loans.ts';
import { Networks } from '../lifecycle/network/networks.ts';
import { Runtimes } from '../lifecycle/runtime/runtimes.ts';
import { proxySnapshotters } from '../snapshots/proxies.ts';
import { Snapshots } from '../snapshots/snapshots.ts';
import { Namespaces } from '../store/namespaces.ts';
import { Store } from '../store/store.ts';
import type { Config } from './config.ts';

/** How long a shutdown waits for calls into snapshotter plugins before it stops them. */
const LAST_CALLS_MS = 3000;

export interface Parts extends ContainerdParts {
  networks: Networks;
  loans: Loans;
  close(): Promise<void>;
}

/** Builds the object graph, bottom layer first, and recovers what the last daemon left. */
export async function assemble(paths: Paths, config: Config, log: Logger): Promise<Parts> {
  const store = new Store(paths.dataDir);
  const namespaces = new Namespaces(store);
  const events = new EventBus();
  const content = new ContentStore({ store, paths });
  const snapshots = new Snapshots({ store, paths, log, namespaces, defaultName: config.snapshotter });
  await snapshots.recover();
  const images = new Images({ store, content, snapshots, paths, log });
  const networks = new Networks({
    paths,
    binDirs: config.cni_bin_dirs,
    builtIn: config.built_in_network,
    log,
  });
  const runtimes = new Runtimes(paths.stateDir, config, namespaces);
  const host = new PluginHost({
    paths,
    log,
    config: config.nri,
    runtimeFeatures: (podId) => lifecycle.runtimeFeatures(podId),
  });
  snapshots.attach(proxySnapshotters(config.proxy_plugins ?? {}, store));
  snapshots.attach(providedSnapshotters(host));
  const lifecycle: Lifecycle = new Lifecycle({
    paths,
    log,
    store,
    images,
    snapshots,
    networks,
    runtimes,
    hooks: host,
  });
  // No await may come between making the images and this, or a collection could run first.
  images.leases.trackUsers((namespace) => lifecycle.definitions.resources(namespace));
  await images.recover();
  const loans = new Loans({ paths, log, store, images, snapshots });
  await loans.unmountLeftovers();
  await lifecycle.recover((workloads) => host.start(workloads));
  void loans.removeLeftoverViews();

  const close = async (): Promise<void> => {
    const imagesClosed = images.close();
    await settlesWithin(
      imagesClosed.then(() => snapshots.rememberListings()),
      LAST_CALLS_MS,
    );
    await Promise.all([host.close(), imagesClosed]);
    await store.close();
  };
  return {
    paths,
    store,
    namespaces,
    events,
    content,
    snapshots,
    images,
    networks,
    runtimes,
    host,
    lifecycle,
    loans,
    close,
  };
}
