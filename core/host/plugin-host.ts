import type { Service } from '../../proto/runtime.ts';
import { DavitError } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { Resources } from '../base/oci-spec.ts';
import { distPath } from '../base/package.ts';
import type { Paths } from '../base/paths.ts';
import { resourcesToNri } from '../nri/convert.ts';
import type { EventName } from '../nri/events.ts';
import type { Client } from '../ttrpc/service.ts';
import { type Listener, listenUnix } from '../ttrpc/unix-socket.ts';
import { type HostConfig, timeoutsOf } from './config.ts';
import type {
  Adjusted,
  ContainerSubject,
  Hooks,
  PodSubject,
  RuntimeFeatures,
  TraceStep,
  Workloads,
} from './contract.ts';
import type { Provided } from './files/manifest.ts';
import { watchFolders } from './files/watch.ts';
import { type CreateContext, createContainer } from './hooks/create.ts';
import { Operation } from './hooks/operation.ts';
import { runStdinPlugins } from './hooks/stdin-chain.ts';
import { type Tracked, type TrackedContainer, type TrackedPod, Tracker } from './hooks/tracker.ts';
import { containerRequest, stopContainer, updateContainer } from './hooks/update-container.ts';
import { Updates } from './hooks/updates.ts';
import type { RequestOf } from './plugins/events.ts';
import { Registry } from './plugins/registry.ts';
import { Providers } from './provides/providers.ts';
import type { PluginStatus } from './status.ts';

export type { PluginStatus } from './status.ts';

export interface PluginHostOptions {
  paths: Paths;
  log: Logger;
  config: HostConfig;
  runtimeFeatures: (podId: string) => Promise<RuntimeFeatures>;
  /** The package's own by default. */
  bundledDir?: string;
}

interface Notice<C extends EventName> {
  target: Tracked;
  call: C;
  request: () => RequestOf<C>;
  /** Runs after the plugins, and before any of them can synchronize again. */
  finish?: () => Promise<unknown> | unknown;
}

/** Finds and runs the plugins, and takes each hook of the lifecycle through them. */
export class PluginHost implements Hooks {
  readonly #paths: Paths;
  readonly #context: CreateContext;
  readonly #providers: Providers;
  #listener: Listener | undefined;
  #watching: Promise<(() => Promise<void>) | undefined> | undefined;

  constructor({ paths, log, config, runtimeFeatures, bundledDir = distPath('plugins') }: PluginHostOptions) {
    const timeouts = timeoutsOf(config);
    const tracker = new Tracker();
    const updates = new Updates(tracker, log);
    const registry = new Registry(
      {
        paths,
        log,
        timeouts,
        snapshot: tracker.snapshot.bind(tracker),
        update: updates.applyEach.bind(updates),
      },
      bundledDir,
    );
    const validator = config.default_validator ?? {};
    this.#paths = paths;
    this.#providers = new Providers(registry);
    this.#context = { log, timeouts, tracker, updates, registry, validator, runtimeFeatures };
  }

  /** Launches the plugins and opens the NRI socket. Waits for no plugin: the workloads do. */
  async start(workloads: Workloads): Promise<void> {
    const { registry, updates, log } = this.#context;
    updates.workloads = workloads;
    await registry.refresh();
    try {
      this.#listener = await listenUnix(this.#paths.nriSocket, (socket) => registry.admit(socket));
    } catch (error) {
      await registry.close();
      throw error;
    }
    this.#providers.startKept(this.#paths);
    this.#watching = watchFolders(this.#paths, log, () => void registry.refresh()).catch((err: unknown) => {
      log.warn({ err }, 'cannot watch the plugin folders; changes take effect at the next workload');
      return undefined;
    });
  }

  /** Sends Shutdown, and resolves once every launched plugin has exited. */
  async close(): Promise<void> {
    await Promise.all([this.#context.registry.close(), this.#watching?.then((unwatch) => unwatch?.())]);
    await this.#listener?.close();
  }

  /** Takes up changed files now, ahead of the watcher. */
  refresh(): Promise<void> {
    return this.#context.registry.refresh();
  }

  list(): PluginStatus[] {
    return this.#context.registry.list();
  }

  /** The last lines that a plugin has printed, by `name` or `NN-name`. Raw: not yet fit for a terminal. */
  logs(name: string): string[] {
    return this.#context.registry.logs(name);
  }

  /** The names that enabled plugins provide. Starts none of them. Empty before `start`. */
  provided(what: Provided): string[] {
    return this.#providers.names(what);
  }

  /** A client of the plugin that provides a name, once it is ready. Ask anew for each call: plugins restart. */
  async provider<S extends Service>(what: Provided, name: string, service: S): Promise<Client<S>> {
    return (await this.providers()).provider(what, name, service);
  }

  /** As the files have them now. */
  async providers(): Promise<Providers> {
    // Before `start` a plugin would be synchronized without the workloads that are yet to be restored.
    if (!this.#context.updates.workloads)
      throw new DavitError('Unavailable', 'the plugins have not been started yet');
    await this.refresh();
    return this.#providers;
  }

  restore(...[pods, containers]: Parameters<Hooks['restore']>): void {
    const { tracker } = this.#context;
    const taken = { committed: true, announced: true };
    for (const { pod, stopped } of pods) Object.assign(tracker.addPod(pod), taken, { stopped });
    for (const { container, stopped, needs } of containers) {
      const target = Object.assign(tracker.addContainer(container), taken, { stopped });
      for (const name of needs) target.noteNeed(name);
    }
  }

  async runPod(pod: PodSubject): Promise<void> {
    const target = this.#context.tracker.addPod(pod);
    await this.refresh();
    const finish = async (): Promise<void> => {
      await runStdinPlugins(this.#context, target, 'create');
      target.committed = true;
    };
    await this.#notify({ target, call: 'runPodSandbox', request: () => ({ pod: pod.view() }), finish });
  }

  async updatePod(pod: PodSubject, overhead: Resources, resources: Resources): Promise<void> {
    const request = (): RequestOf<'updatePodSandbox'> => ({
      pod: pod.view(),
      overheadLinuxResources: resourcesToNri(overhead),
      linuxResources: resourcesToNri(resources),
    });
    await this.#notify({ target: known(this.#context.tracker.pods, pod), call: 'updatePodSandbox', request });
  }

  postUpdatePod(pod: PodSubject): Promise<void> {
    return this.#quietly(this.#context.tracker.pods, pod, (target) =>
      this.#tellOfPod(target, 'postUpdatePodSandbox'),
    );
  }

  stopPod(pod: PodSubject): Promise<void> {
    return this.#quietly(this.#context.tracker.pods, pod, async (target) => {
      if (target.stopped) return;
      target.stopped = true;
      await this.#tellOfPod(target, 'stopPodSandbox');
      await runStdinPlugins(this.#context, target, 'delete');
    });
  }

  removePod(pod: PodSubject): Promise<void> {
    const { pods } = this.#context.tracker;
    return this.#quietly(pods, pod, (target) =>
      this.#tellOfPod(target, 'removePodSandbox', () => pods.delete(pod.id)),
    );
  }

  async createContainer(
    container: ContainerSubject,
    commit: (adjusted: Adjusted) => Promise<void>,
    { dryRun = false }: { dryRun?: boolean } = {},
  ): Promise<void> {
    const target = this.#context.tracker.addContainer(container);
    await this.refresh();
    await createContainer(this.#context, target, commit, dryRun);
  }

  postCreateContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, (target) => this.#tellOfContainer(target, 'postCreateContainer'));
  }

  async startContainer(container: ContainerSubject): Promise<TraceStep[]> {
    const target = known(this.#context.tracker.containers, container);
    const trace = await this.#tellOfContainer(target, 'startContainer');
    return [...trace, ...(await runStdinPlugins(this.#context, target, 'create'))];
  }

  postStartContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, (target) => this.#tellOfContainer(target, 'postStartContainer'));
  }

  async updateContainer(
    container: ContainerSubject,
    resources: Resources,
  ): ReturnType<Hooks['updateContainer']> {
    return updateContainer(this.#context, known(this.#context.tracker.containers, container), resources);
  }

  postUpdateContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, async (target) => {
      await this.#tellOfContainer(target, 'postUpdateContainer');
      await runStdinPlugins(this.#context, target, 'update');
    });
  }

  pauseContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, (target) => runStdinPlugins(this.#context, target, 'pause'));
  }

  resumeContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, (target) => runStdinPlugins(this.#context, target, 'resume'));
  }

  stopContainer(container: ContainerSubject): Promise<void> {
    return this.#quietlyOn(container, async (target) => {
      if (target.stopped) return;
      await stopContainer(this.#context, target).finally(() =>
        runStdinPlugins(this.#context, target, 'delete'),
      );
    });
  }

  async removeContainer(container: ContainerSubject): Promise<void> {
    await this.#quietlyOn(container, (target) => this.#tellOfContainer(target, 'removeContainer'));
    this.#context.tracker.containers.delete(container.id);
  }

  #notify<C extends EventName>({ target, call, request, finish }: Notice<C>): Promise<TraceStep[]> {
    return Operation.run(this.#context, { target, call }, async (operation) => {
      let made: RequestOf<C> | undefined;
      for (const plugin of [...operation.ahead]) await operation.visit(plugin, () => (made ??= request()));
      await finish?.();
      return operation.trace;
    });
  }

  #tellOfPod(target: TrackedPod, call: EventName, finish?: () => unknown): Promise<TraceStep[]> {
    return this.#notify({ target, call, request: () => ({ pod: target.subject.view() }), finish });
  }

  #tellOfContainer(target: TrackedContainer, call: EventName): Promise<TraceStep[]> {
    return this.#notify({ target, call, request: () => containerRequest(target.subject) });
  }

  #quietlyOn(
    container: ContainerSubject,
    work: (target: TrackedContainer) => Promise<unknown>,
  ): Promise<void> {
    return this.#quietly(this.#context.tracker.containers, container, work);
  }

  /** For the hooks that never throw. What no plugin was told of, or has been removed, is ignored. */
  async #quietly<T>(
    targets: Map<string, T>,
    { id }: { id: string },
    work: (target: T) => Promise<unknown>,
  ): Promise<void> {
    const target = targets.get(id);
    try {
      if (target) await work(target);
    } catch (err) {
      this.#context.log.error({ err, id }, 'a plugin hook failed');
    }
  }
}

function known<T>(targets: Map<string, T>, { id }: { id: string }): T {
  const target = targets.get(id);
  if (!target) throw new DavitError('NotFound', `${id.slice(0, 12)} has been removed`);
  return target;
}
