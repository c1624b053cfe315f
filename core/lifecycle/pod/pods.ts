import {
  LinuxContainerResources,
  LinuxPodSandboxConfig,
  NamespaceMode,
  PodSandboxConfig,
} from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import { withRollback } from '../../base/rollback.ts';
import { nowNanos } from '../../base/time.ts';
import { newId } from '../catalog.ts';
import { removePodCgroup } from '../cgroups/placement.ts';
import type { Containers } from '../container/containers.ts';
import type { Context } from '../context.ts';
import type { PodRecord } from '../records.ts';
import { checkPod } from '../spec/checks.ts';
import { resourcesFromCri } from '../spec/resources.ts';
import { connect, disconnect } from './connection.ts';
import { writeEtcFiles } from './etc-files.ts';
import { ensureInit } from './init.ts';
import { Pod } from './pod.ts';
import { closeSandbox, handOverEtcFiles, openSandbox } from './sandbox.ts';
import { applySysctls } from './sysctls.ts';
import { requireUserNamespaces, userNamespaceFrom } from './user-namespace.ts';

export interface RunOptions {
  runtimeHandler?: string;
  /** `none` gives a network namespace with only loopback in it. */
  network?: 'none';
  standalone?: PodRecord['standalone'];
  signal?: AbortSignal;
}

/** Runs, stops and removes pods. Stop and remove can be repeated. */
export class Pods {
  readonly #context: Context;
  readonly #containers: Containers;

  constructor(context: Context, containers: Containers) {
    this.#context = context;
    this.#containers = containers;
  }

  find(namespace: string, idPrefix: string): Pod | undefined {
    return this.#context.pods.find(namespace, idPrefix);
  }

  list(namespace?: string): Pod[] {
    return this.#context.pods.list(namespace);
  }

  async run(namespace: string, config: PodSandboxConfig, options: RunOptions = {}): Promise<Pod> {
    const context = this.#context;
    const { signal } = options;
    const pod = new Pod(context.paths, namespace, this.#newRecord(namespace, config, options));
    checkPod(pod);
    if (userNamespaceFrom(config.linux?.securityContext?.namespaceOptions))
      await requireUserNamespaces(context.runtimes.of(pod), context.paths.stateDir);
    context.pods.add(pod);
    await withRollback(context.log, async (undo) => {
      undo('take the pod down', () => this.discard(pod));
      await openSandbox(pod);
      await connect(context, pod, signal);
      await applySysctls(pod);
      writeEtcFiles(pod);
      handOverEtcFiles(pod);
      const pidMode = config.linux?.securityContext?.namespaceOptions?.pid ?? NamespaceMode.POD;
      if (pidMode === NamespaceMode.POD) await ensureInit(context, pod);
      signal?.throwIfAborted();
      await context.hooks.runPod(pod);
      signal?.throwIfAborted();
      context.pods.save(pod, { state: 'ready' });
    });
    context.events.publish({ subject: 'pod', action: 'start', pod });
    return pod;
  }

  /** Tells the plugins of the pod's new size, and keeps it. The client has changed the pod's cgroup itself. */
  resize(pod: Pod, size: Pick<LinuxPodSandboxConfig, 'overhead' | 'resources'>): Promise<void> {
    const { hooks, pods } = this.#context;
    const toOci = (from = LinuxContainerResources.create()) => resourcesFromCri(from);
    return pod.exclusively('lifecycle', () =>
      pod.whileReady(async () => {
        await hooks.updatePod(pod, toOci(size.overhead), toOci(size.resources));
        const linux = LinuxPodSandboxConfig.create({ ...pod.config.linux, ...size });
        pods.save(pod, { config: PodSandboxConfig.encode({ ...pod.config, linux }) });
        pod.config.linux = linux;
        await hooks.postUpdatePod(pod);
      }),
    );
  }

  /** Kills the pod's containers and gives up its network and namespaces. */
  stop(pod: Pod): Promise<void> {
    return pod.exclusively('lifecycle', () => this.#stop(pod));
  }

  remove(pod: Pod): Promise<void> {
    return pod.exclusively('lifecycle', async () => {
      if (!this.#context.pods.has(pod)) return;
      await this.#stop(pod);
      await Promise.all([...pod.containers].map((container) => this.#containers.remove(container)));
      await this.#forget(pod);
      this.#context.events.publish({ subject: 'pod', action: 'remove', pod });
    });
  }

  /** Takes back a run that did not finish. If that fails too, the pod stays listed so that it can be removed. */
  async discard(pod: Pod): Promise<void> {
    try {
      await this.#release(pod);
      await this.#forget(pod);
    } catch (error) {
      pod.closed = true;
      pod.record.state = 'ready';
      throw error;
    }
  }

  #newRecord(
    namespace: string,
    config: PodSandboxConfig,
    { runtimeHandler = '', network, standalone }: RunOptions,
  ): PodRecord {
    if (!config.metadata?.name) throw new DavitError('InvalidArgument', 'the pod needs metadata.name');
    const namespaces = config.linux?.securityContext?.namespaceOptions;
    const connected = network !== 'none' && namespaces?.network !== NamespaceMode.NODE;
    return {
      id: newId(),
      state: 'starting',
      config: PodSandboxConfig.encode(config),
      createdAt: nowNanos(),
      bootId: this.#context.bootId,
      runtimeHandler,
      runtimePath: this.#context.runtimes.inNamespace(namespace, runtimeHandler).path,
      cgroupDriver: this.#context.runtimes.cgroupDriver,
      network: connected ? { config: this.#context.networks.select() } : undefined,
      standalone,
    };
  }

  async #stop(pod: Pod): Promise<void> {
    if (pod.record.state === 'stopped') return;
    // Recovery stops a standalone pod whose container has ended, and needs the note only to await its CNI plugins.
    const { standalone, network } = pod.record;
    if (!standalone || network || [...pod.containers].some(({ record }) => !record.exit))
      this.#context.pods.saveIfRoom(pod, { stopping: true });
    await pod.close();
    await Promise.all([...pod.containers].map((container) => this.#containers.stopWithPod(container)));
    await this.#release(pod);
    this.#context.pods.save(pod, { state: 'stopped', network: undefined, init: undefined });
    this.#context.events.publish({ subject: 'pod', action: 'stop', pod });
  }

  async #release(pod: Pod): Promise<void> {
    await this.#context.hooks.stopPod(pod);
    await disconnect(this.#context, pod);
    await closeSandbox(pod);
  }

  async #forget(pod: Pod): Promise<void> {
    await removePodCgroup(pod);
    await this.#context.hooks.removePod(pod);
    this.#context.pods.delete(pod);
  }
}
