// What a plugin is, and what its hooks are given.
import type * as nri from '../../proto/gen/nri.ts';
import type { Resources as OciResources } from '../base/oci-spec.ts';
import type { Adjust } from './adjust.ts';
import type { Provides } from './provides/definition.ts';
import type { Snapshotters } from './provides/snapshotters.ts';

export type Pod = nri.PodSandbox;
export type Container = nri.Container;

/** As in an OCI spec. In a change, a field that is left out keeps its value. */
export type Resources = Omit<OciResources, 'blockIO'>;

/** The runtime at the other end of the current connection. */
export interface Runtime {
  readonly name: string;
  readonly version: string;
  /**
   * Changes running containers, by id, at any time. Returns the ids that could not be updated.
   * Inside a hook use its `update`: containerd answers this call only once the hook has returned.
   */
  updateContainers(updates: Record<string, Resources>): Promise<string[]>;
  /** Asks for a container to be stopped. containerd ignores evictions. */
  evictContainer(id: string, reason: string): Promise<void>;
}

export interface PluginEvent<Config = unknown> {
  config: Config;
  runtime: Runtime;
  /** Aborted when the runtime stops waiting for this hook. */
  signal: AbortSignal;
}

export interface PodEvent<Config = unknown> extends PluginEvent<Config> {
  pod: Pod;
  /** The pod's annotation `KEY/container.NAME` (in a container's hook), else `KEY/pod`, else `KEY`. */
  annotation(key: string): string | undefined;
}

export interface ContainerEvent<Config = unknown> extends PodEvent<Config> {
  container: Container;
}

interface Updates {
  /** Changes a container's resources once the hook returns. */
  update(id: string, resources: Resources, options?: { ignoreFailure?: boolean }): void;
}

interface Evictions {
  /** Has another container stopped once the hook returns. containerd ignores evictions. */
  evict(id: string, reason: string): void;
}

export interface CreateContainerEvent<Config = unknown> extends ContainerEvent<Config>, Updates, Evictions {
  adjust: Adjust;
}

interface Validation {
  /** What all the plugins together ask for. `container` is as it was before them. */
  adjustment: nri.ContainerAdjustment;
  updates: nri.ContainerUpdate[];
  owners: nri.OwningPlugins;
  plugins: nri.PluginInstance[];
  reject(reason: string): void;
}

/** May be async. What it returns is ignored. */
type Hook<Event> = (event: Event) => unknown;

/**
 * Implementing a hook subscribes to it. Throwing from a run, create, start or update hook refuses the
 * operation, and the user sees the message. Post, stop and remove hooks cannot refuse.
 */
export interface Plugin<Config = unknown> extends Provides<Config> {
  name: string;
  /** Two digits; plugins run in ascending order. The default is 50. A launched plugin's file name overrides it. */
  index?: string;
  /** The config is YAML, and `{}` when there is none. A JSON Schema checks it and fills in defaults. */
  config?: { schema: object };
  /** What the manifest's `provides.snapshotters` names. */
  snapshotters?: Snapshotters<Config>;

  /** First on every connection. Throwing refuses the config. */
  configure?: Hook<PluginEvent<Config>>;
  /** Second on every connection, with everything that exists: rebuild any state from this. */
  synchronize?: Hook<PluginEvent<Config> & Updates & { pods: Pod[]; containers: Container[] }>;
  /** Last on every connection that was configured, unless the process is killed first. */
  shutdown?: () => unknown;

  runPodSandbox?: Hook<PodEvent<Config>>;
  updatePodSandbox?: Hook<PodEvent<Config> & { overhead: Resources; resources: Resources }>;
  postUpdatePodSandbox?: Hook<PodEvent<Config>>;
  stopPodSandbox?: Hook<PodEvent<Config>>;
  removePodSandbox?: Hook<PodEvent<Config>>;

  /** `container` shows what earlier plugins changed. */
  createContainer?: Hook<CreateContainerEvent<Config>>;
  /** After every plugin's `createContainer`. */
  validateContainerAdjustment?: Hook<ContainerEvent<Config> & Validation>;
  postCreateContainer?: Hook<ContainerEvent<Config>>;
  /** `container.pid` exists and has not run its first instruction. */
  startContainer?: Hook<ContainerEvent<Config>>;
  postStartContainer?: Hook<ContainerEvent<Config>>;
  /** `resources` is what the client asks for. To amend it, call `update` with this container's id. */
  updateContainer?: Hook<ContainerEvent<Config> & Updates & Evictions & { resources: Resources }>;
  postUpdateContainer?: Hook<ContainerEvent<Config>>;
  stopContainer?: Hook<ContainerEvent<Config> & Updates>;
  removeContainer?: Hook<ContainerEvent<Config>>;
}

/**
 * Gives a plugin its types; `runPlugin` runs it.
 *
 * @example
 * const plugin = definePlugin({
 *   name: 'greeter',
 *   createContainer({ annotation, adjust }) {
 *     const greeting = annotation('example.com/greeting');
 *     if (greeting) adjust.setEnv('GREETING', greeting);
 *   },
 * });
 * await runPlugin(plugin);
 */
export function definePlugin<Config = unknown>(plugin: Plugin<Config>): Plugin<Config> {
  return plugin;
}
