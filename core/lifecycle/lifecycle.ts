import { readFileSync } from 'node:fs';
import { Broadcast } from '../base/broadcast.ts';
import { DavitError } from '../base/errors.ts';
import { nowNanos } from '../base/time.ts';
import type { RuntimeFeatures, Workloads } from '../host/contract.ts';
import type { Store } from '../store/store.ts';
import { Catalog } from './catalog.ts';
import type { Container } from './container/container.ts';
import { Containers } from './container/containers.ts';
import { finish } from './container/exit.ts';
import { isPaused, restorePause } from './container/pause.ts';
import { applyResources } from './container/resources.ts';
import type { Context, LifecycleEvent } from './context.ts';
import { DryRuns } from './dry-run.ts';
import { Pods } from './pod/pods.ts';
import { loadRecords, recover } from './recovery.ts';
import { Standalone } from './standalone.ts';
import { Stats } from './stats/stats.ts';
import { Definitions } from './tasks/definitions.ts';
import { Tasks } from './tasks/tasks.ts';

const EVICTION_GRACE_SECONDS = 10;

export type LifecycleParts = Omit<Context, 'bootId' | 'pods' | 'containers' | 'events'> & { store: Store };

/** Pods and containers, for every API. */
export class Lifecycle {
  readonly pods: Pods;
  readonly containers: Containers;
  readonly standalone: Standalone;
  readonly definitions: Definitions;
  readonly tasks: Tasks;
  readonly dryRuns: DryRuns;
  readonly stats: Stats;
  readonly events: Broadcast<LifecycleEvent> = new Broadcast();
  readonly #context: Context;

  constructor({ store, ...parts }: LifecycleParts) {
    this.#context = {
      ...parts,
      bootId: readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim(),
      pods: new Catalog('pod', store),
      containers: new Catalog('container', store),
      events: this.events,
    };
    this.containers = new Containers(this.#context);
    this.pods = new Pods(this.#context, this.containers);
    this.standalone = new Standalone(this.pods, this.containers, parts.log);
    this.definitions = new Definitions(store);
    this.tasks = new Tasks(this.#context, this.containers, this.standalone);
    this.stats = new Stats(this.#context);
    this.dryRuns = new DryRuns(this.standalone);
  }

  /** Takes up the stored pods and containers. Plugins start in between, so that they hear of what is rolled back. */
  async recover(startPlugins: (workloads: Workloads) => Promise<void>): Promise<void> {
    const { pods } = loadRecords(this.#context);
    const causeOf = (id = ''): Container | undefined => this.#context.containers.byId(id);
    await startPlugins({
      update: async (id, resources, update, causeId) => {
        const container = this.#byId(id);
        if (this.dryRuns.withholds({ container, update }, causeOf(causeId))) return;
        await applyResources(this.#context, container, resources, [update]);
      },
      evict: async (id, eviction, causeId) => {
        const container = this.#byId(id);
        if (!this.dryRuns.withholds({ container, eviction }, causeOf(causeId)))
          this.#evict(container, eviction);
      },
    });
    await recover(this.#context, pods, this.pods, this.standalone);
    const paused = this.containers.list().filter(isPaused);
    await Promise.all(paused.map((container) => restorePause(this.#context, container)));
  }

  /** What the OCI runtime of that pod's handler can do. */
  runtimeFeatures(podId: string): Promise<RuntimeFeatures> {
    const pod = this.#context.pods.byId(podId);
    if (!pod) throw new DavitError('NotFound', `there is no pod ${podId}`);
    return this.#context.runtimes.of(pod).features();
  }

  #byId(id: string): Container {
    const container = this.#context.containers.byId(id);
    if (!container) throw new DavitError('NotFound', `there is no container ${id}`);
    return container;
  }

  #evict(container: Container, reason: string): void {
    const message = reason || 'evicted by a plugin';
    container.evictedFor = message;
    container
      .exclusively('lifecycle', async () => {
        // A stop would leave one that has not started free to start.
        if (container.record.state !== 'created') return;
        await finish(this.#context, container, {
          code: 137,
          finishedAt: nowNanos(),
          reason: 'Evicted',
          message,
        });
      })
      .then(() => this.containers.stop(container, EVICTION_GRACE_SECONDS))
      .catch((err: unknown) =>
        this.#context.log.error({ err, container: container.id }, 'cannot evict the container'),
      );
  }
}
