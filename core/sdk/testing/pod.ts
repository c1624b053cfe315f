import * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import { resourcesToNri } from '../../nri/resources.ts';
import type { Resources } from '../plugin.ts';
import { MemoryContainer } from './container.ts';
import type { ContainerOptions, PodOptions, TestContainer, TestPod } from './contract.ts';
import type { Machine } from './machine.ts';

export class MemoryPod implements TestPod {
  readonly id: string;
  readonly #machine: Machine;
  readonly #containers: MemoryContainer[] = [];
  #options: PodOptions & { overhead?: Resources };
  #state: 'running' | 'stopped' | 'removed' = 'running';

  constructor(machine: Machine, options: PodOptions) {
    this.id = machine.nextId('pod');
    this.#machine = machine;
    this.#options = options;
  }

  view(): nri.PodSandbox {
    const { id } = this;
    const { name = id, namespace = 'default', uid = `uid-${id}`, labels, annotations } = this.#options;
    const { resources, overhead, networkNamespace } = this.#options;
    const linux = {
      cgroupParent: `/davit-testing/${id}`,
      namespaces: networkNamespace ? [{ type: 'network', path: networkNamespace }] : [],
      podResources: resources && resourcesToNri(resources),
      podOverhead: overhead && resourcesToNri(overhead),
    };
    return nri.PodSandbox.create({ id, name, namespace, uid, labels, annotations, linux });
  }

  async run(): Promise<void> {
    await undoneOnFailure(this, () => this.#machine.ask('runPodSandbox', { pod: this.view() }));
    this.#machine.pods.add(this);
  }

  async createContainer(options: ContainerOptions = {}): Promise<TestContainer> {
    this.#requireRunning();
    const container = new MemoryContainer(this.#machine, this, options);
    await undoneOnFailure(container, () => container.create());
    this.#containers.push(container);
    return container;
  }

  async update(resources: Resources, overhead: Resources = {}): Promise<void> {
    this.#requireRunning();
    await this.#machine.ask('updatePodSandbox', {
      pod: this.view(),
      linuxResources: resourcesToNri(resources),
      overheadLinuxResources: resourcesToNri(overhead),
    });
    this.#options = { ...this.#options, resources, overhead };
    await this.#machine.tell('postUpdatePodSandbox', { pod: this.view() });
  }

  async stop(): Promise<void> {
    if (this.#state !== 'running') return;
    this.#state = 'stopped';
    for (const container of this.#containers) await container.stop();
    await this.#machine.tell('stopPodSandbox', { pod: this.view() });
  }

  async remove(): Promise<void> {
    if (this.#state === 'removed') return;
    await this.stop();
    this.#state = 'removed';
    for (const container of this.#containers) await container.remove();
    this.#machine.pods.delete(this);
    await this.#machine.tell('removePodSandbox', { pod: this.view() });
  }

  #requireRunning(): void {
    if (this.#state !== 'running') throw new DavitError('FailedPrecondition', `${this.id} is ${this.#state}`);
  }
}

/** As in the daemon, plugins hear the stop and the removal of what failed to come about. */
export async function undoneOnFailure<T>(
  made: { remove(): Promise<void> },
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    await made.remove();
    throw error;
  }
}
