// What a plugin's tests see.
import type { Spec } from '../../base/oci-spec.ts';
import type { Plugin, Resources } from '../plugin.ts';

export type { Spec };

export interface LoadOptions {
  /** The config file's text, or the value that it holds. */
  config?: string | object;
  /** In place of the plugin's own. */
  index?: string;
  /** As in a manifest. */
  late?: boolean;
  /** As in a manifest. */
  allow?: string[];
  /** For each call; 10,000 by default. */
  timeoutMs?: number;
}

export interface PodOptions {
  name?: string;
  namespace?: string;
  uid?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  resources?: Resources;
  /** The path that plugins are given for the pod's network namespace. With none, it uses the host's network. */
  networkNamespace?: string;
}

export interface ContainerOptions {
  name?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  args?: string[];
  env?: Record<string, string>;
  mounts?: Spec['mounts'];
  resources?: Resources;
  /** Qualified names, as a CRI client asks for them. */
  cdiDevices?: string[];
}

export interface TestPlugin {
  /** Disconnects it. Workloads go on without it. */
  stop(): Promise<void>;
  /** Connects it anew: `configure`, then `synchronize`. The options given replace the earlier ones. */
  restart(options?: LoadOptions): Promise<void>;
}

export interface TestContainer {
  readonly id: string;
  readonly pod: TestPod;
  readonly state: 'created' | 'running' | 'stopped' | 'removed';
  /** With every adjustment and update so far. */
  readonly spec: Spec;
  /** The spec's environment, by name. */
  readonly env: Record<string, string>;
  /** What each plugin changed at creation, as `davit explain` shows it. */
  readonly changes: readonly { plugin: string; field: string; from?: string; to?: string }[];
  start(): Promise<void>;
  /** Asks for a change as a client would, so plugins may amend or refuse it. */
  update(resources: Resources): Promise<void>;
  stop(): Promise<void>;
  /** Stops it first. */
  remove(): Promise<void>;
}

export interface TestPod {
  readonly id: string;
  createContainer(options?: ContainerOptions): Promise<TestContainer>;
  update(resources: Resources, overhead?: Resources): Promise<void>;
  /** Stops its containers first. */
  stop(): Promise<void>;
  /** Stops it and removes its containers first. */
  remove(): Promise<void>;
}

/** A call rejects where the daemon would refuse the operation. Nothing runs, and no file is touched. */
export interface TestHost {
  /** Configures and synchronizes a plugin. Give a function to have each restart begin with fresh state. */
  load<Config>(plugin: Plugin<Config> | (() => Plugin<Config>), options?: LoadOptions): Promise<TestPlugin>;
  runPod(options?: PodOptions): Promise<TestPod>;
  /** As `davit run`: starts one container in a new pod, and puts `annotations` on the pod. */
  run(options?: ContainerOptions): Promise<TestContainer>;
  /** What plugins changed in existing containers, oldest first. A client's own update is not listed. */
  readonly updates: readonly { id: string; resources: Resources }[];
  /** These containers have been stopped. */
  readonly evictions: readonly { id: string; reason: string }[];
  /** Failures that the daemon would only log: those of post, stop and remove hooks. */
  readonly errors: readonly Error[];
  /** Stops every plugin. */
  close(): Promise<void>;
}
