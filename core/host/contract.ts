// What the lifecycle and the plugin host promise each other.
import type * as nri from '../../proto/gen/nri.ts';
import type { Resources, Spec } from '../base/oci-spec.ts';
import type { Change } from '../nri/changes.ts';

/** A live handle: each call describes the pod as it is now. Views cost time, so ask only to send one. */
export interface PodSubject {
  readonly id: string;
  readonly annotations: Record<string, string>;
  view(): nri.PodSandbox;
}

/** A live handle, like `PodSubject`. */
export interface ContainerSubject {
  readonly id: string;
  readonly pod: PodSubject;
  /** The container's own annotations, as requested. */
  readonly annotations: Record<string, string>;
  /** The CDI names that the client asked for. */
  readonly cdiDevices: string[];
  /** Before `createContainer` returns, the spec as requested; afterwards, as adjusted and updated. */
  spec(): Spec;
  view(): nri.Container;
}

/** One plugin's part in one hook. Stored with the container. */
export interface TraceStep {
  plugin: string;
  hook: string;
  microseconds: number;
  changes: Change[];
  /** Why the plugin was passed over, if it was. */
  skipped?: string;
}

export interface Adjusted {
  spec: Spec;
  trace: TraceStep[];
  /** The plugins that this container needed, to hand back to `restore`. */
  needs: string[];
}

/**
 * The hooks. The lifecycle makes one call at a time for any one pod or container.
 *
 * `runPod`, `createContainer`, `startContainer` and the two updates throw to refuse. The others never
 * throw. Once `runPod` or `createContainer` has been called, even if it threw, the lifecycle follows
 * with stop and then remove; repeats of those two are ignored. A container that ends by itself gets its stop too.
 */
export interface Hooks {
  /** Once, before any plugin starts: what was there when the daemon started. Stopped ones still get a remove. */
  restore(
    pods: { pod: PodSubject; stopped: boolean }[],
    containers: { container: ContainerSubject; stopped: boolean; needs: string[] }[],
  ): void;

  /** The namespaces are pinned and the network is up. */
  runPod(pod: PodSubject): Promise<void>;
  updatePod(pod: PodSubject, overhead: Resources, resources: Resources): Promise<void>;
  postUpdatePod(pod: PodSubject): Promise<void>;
  /** The network is still up. */
  stopPod(pod: PodSubject): Promise<void>;
  removePod(pod: PodSubject): Promise<void>;

  /**
   * Runs the chain and the validators. `commit` gets the outcome and makes it the container's own; no
   * plugin synchronizes on this container between the chain and that. If it throws, so does this.
   */
  createContainer(
    container: ContainerSubject,
    commit: (adjusted: Adjusted) => Promise<void>,
    options?: { dryRun?: boolean },
  ): Promise<void>;
  postCreateContainer(container: ContainerSubject): Promise<void>;
  /** The process exists and has not run its first instruction. Returns steps to add to the trace. */
  startContainer(container: ContainerSubject): Promise<TraceStep[]>;
  postStartContainer(container: ContainerSubject): Promise<void>;
  /** Returns the resources to apply: those asked for, as the plugins changed them. */
  updateContainer(
    container: ContainerSubject,
    resources: Resources,
  ): Promise<{ resources: Resources; trace: TraceStep[] }>;
  postUpdateContainer(container: ContainerSubject): Promise<void>;
  pauseContainer(container: ContainerSubject): Promise<void>;
  resumeContainer(container: ContainerSubject): Promise<void>;
  /** The process has ended, or never ran. */
  stopContainer(container: ContainerSubject): Promise<void>;
  removeContainer(container: ContainerSubject): Promise<void>;
}

/**
 * What plugins may do to other containers. Safe from inside any hook: neither waits for one.
 * `causeId` names the container whose hook the plugin was answering; there is none when it acts unasked.
 */
export interface Workloads {
  /** Sets the given fields and leaves the rest. Calls no hook. NotFound for an unknown or ended container. */
  update(id: string, resources: Resources, step: TraceStep, causeId?: string): Promise<void>;
  /** Returns once the container has been told to stop; its stop hook follows when it ends. */
  evict(id: string, reason: string, causeId?: string): Promise<void>;
}

/** The OCI runtime's abilities, so that an adjustment it would ignore can be refused. */
export interface RuntimeFeatures {
  name: string;
  netDevices: boolean;
  memoryPolicy: boolean;
  scheduler: boolean;
  ioPriority: boolean;
  /** Schemata and monitoring. Every runtime takes a class name. */
  intelRdt: boolean;
}
