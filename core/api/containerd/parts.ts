import type { Paths } from '../../base/paths.ts';
import type { ContentStore } from '../../content/content.ts';
import type { PluginHost } from '../../host/plugin-host.ts';
import type { Images } from '../../images/images.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';
import type { Runtimes } from '../../lifecycle/runtime/runtimes.ts';
import type { Snapshots } from '../../snapshots/snapshots.ts';
import type { Namespaces } from '../../store/namespaces.ts';
import type { Store } from '../../store/store.ts';
import type { EventBus } from './event-bus.ts';

/** What containerd's services translate to. */
export interface ContainerdParts {
  paths: Paths;
  store: Store;
  namespaces: Namespaces;
  content: ContentStore;
  snapshots: Snapshots;
  images: Images;
  lifecycle: Lifecycle;
  runtimes: Runtimes;
  host: PluginHost;
  events: EventBus;
}
