import type { Broadcast } from '../base/broadcast.ts';
import type { Logger } from '../base/log.ts';
import type { Paths } from '../base/paths.ts';
import type { Hooks } from '../host/contract.ts';
import type { Images } from '../images/images.ts';
import type { Snapshots } from '../snapshots/snapshots.ts';
import type { Catalog } from './catalog.ts';
import type { Container } from './container/container.ts';
import type { Networks } from './network/networks.ts';
import type { Pod } from './pod/pod.ts';
import type { ContainerRecord, PodRecord } from './records.ts';
import type { Runtimes } from './runtime/runtimes.ts';

export type LifecycleEvent =
  | { subject: 'pod'; action: 'start' | 'stop' | 'remove'; pod: Pod }
  | {
      subject: 'container';
      action: 'create' | 'start' | 'update' | 'pause' | 'resume' | 'exit' | 'remove';
      container: Container;
    };

/** What every step of the lifecycle works with. */
export interface Context {
  paths: Paths;
  log: Logger;
  bootId: string;
  images: Images;
  snapshots: Snapshots;
  networks: Networks;
  runtimes: Runtimes;
  hooks: Hooks;
  pods: Catalog<Pod, PodRecord>;
  containers: Catalog<Container, ContainerRecord>;
  events: Broadcast<LifecycleEvent>;
}
