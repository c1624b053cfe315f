import type { ContainerConfig, PodSandboxConfig } from '../../proto/gen/cri.ts';
import type { Logger } from '../base/log.ts';
import { withRollback } from '../base/rollback.ts';
import type { Container } from './container/container.ts';
import type { Containers } from './container/containers.ts';
import type { Origin } from './container/create.ts';
import { HostPorts, requirePortMapper } from './host-ports.ts';
import type { Pods } from './pod/pods.ts';
import type { Exit } from './records.ts';

export interface StandaloneRequest {
  namespace: string;
  pod: PodSandboxConfig;
  container: ContainerConfig;
  network?: 'none';
  snapshotter?: string;
  runtimeHandler?: string;
  origin?: Origin;
  /** Remove it all when the container ends. */
  autoRemove: boolean;
  dryRun?: boolean;
  signal?: AbortSignal;
}

/** One-container pods: the pod stops when its container ends, and goes when it does. */
export class Standalone {
  readonly #pods: Pods;
  readonly #containers: Containers;
  readonly #log: Logger;
  readonly #ports = new HostPorts();
  readonly #settling = new WeakMap<Container, Promise<Exit>>();

  constructor(pods: Pods, containers: Containers, log: Logger) {
    this.#pods = pods;
    this.#containers = containers;
    this.#log = log;
  }

  /** The container is created and not started. */
  async create(request: StandaloneRequest): Promise<Container> {
    const { namespace, network, snapshotter, runtimeHandler, origin, autoRemove, dryRun, signal } = request;
    const pod = await this.#ports.claim(
      request.pod.portMappings,
      () => this.#pods.list(),
      () =>
        this.#pods.run(namespace, request.pod, {
          network,
          runtimeHandler,
          standalone: { autoRemove },
          signal,
        }),
    );
    const container = await withRollback(this.#log, (undo) => {
      undo('remove the pod', () => this.#pods.remove(pod));
      requirePortMapper(pod);
      return this.#containers.create(pod, request.container, { snapshotter, origin, dryRun, signal });
    });
    this.follow(container);
    return container;
  }

  /** Ties the pod to the container's end. */
  follow(container: Container): void {
    const { pod } = container;
    const settling = container.ended.then(async (exit) => {
      await (pod.record.standalone?.autoRemove ? this.#pods.remove(pod) : this.#pods.stop(pod));
      return exit;
    });
    settling.catch((err: unknown) => this.#log.error({ err, pod: pod.id }, 'cannot take the pod down'));
    this.#settling.set(container, settling);
  }

  /** Resolves once the container has ended and, if it is standalone, its pod has been dealt with. */
  settled(container: Container): Promise<Exit> {
    return this.#settling.get(container) ?? container.ended;
  }

  /** Removes any container, and its pod with it if it is standalone. */
  async remove(container: Container): Promise<void> {
    const { standalone } = container.pod.record;
    // Stopping a pod passes over a container that never started, whose stop plugins must hear before the pod's.
    if (!standalone || container.record.state === 'created') await this.#containers.remove(container);
    if (standalone) await this.#pods.remove(container.pod);
  }
}
