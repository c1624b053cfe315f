import * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Spec } from '../../base/oci-spec.ts';
import { applyAdjustment } from '../../nri/apply.ts';
import { containerView, mergeResources, resourcesToNri, resourcesToOci } from '../../nri/convert.ts';
import { CreateMerge } from '../../nri/create-merge.ts';
import { findInvalidValue } from '../../nri/invalid-values.ts';
import { UpdateMerge } from '../../nri/update-merge.ts';
import { splitEnv } from '../../nri/values.ts';
import type { Resources } from '../plugin.ts';
import type { ContainerOptions, TestContainer, TestPod } from './contract.ts';
import type { Machine } from './machine.ts';

type Parent = TestPod & { view(): nri.PodSandbox };

/** Above the kernel's highest, so that a plugin under test cannot act on a real process. */
const NO_SUCH_PID = 2 ** 22 + 1;

const STATES = {
  created: nri.ContainerState.CONTAINER_CREATED,
  running: nri.ContainerState.CONTAINER_RUNNING,
  stopped: nri.ContainerState.CONTAINER_STOPPED,
  removed: nri.ContainerState.CONTAINER_STOPPED,
};

function initialSpec(id: string, pod: nri.PodSandbox, options: ContainerOptions): Spec {
  const { args = ['sh'], env = {}, mounts = [], annotations = {}, resources = {} } = options;
  return structuredClone({
    ociVersion: '1.2.0',
    root: { path: 'rootfs' },
    process: {
      user: { uid: 0, gid: 0 },
      cwd: '/',
      args,
      env: Object.entries(env).map((entry) => entry.join('=')),
    },
    mounts,
    annotations,
    linux: {
      namespaces: [{ type: 'pid' }, { type: 'mount' }, ...(pod.linux?.namespaces ?? [])],
      cgroupsPath: `${pod.linux?.cgroupParent}/${id}`,
      resources,
    },
  });
}

export class MemoryContainer implements TestContainer {
  readonly id: string;
  readonly pod: Parent;
  readonly changes: TestContainer['changes'][number][] = [];
  state: TestContainer['state'] = 'created';
  spec: Spec;
  readonly #machine: Machine;
  readonly #options: ContainerOptions;
  #pid = 0;

  constructor(machine: Machine, pod: Parent, options: ContainerOptions) {
    this.id = machine.nextId('container');
    this.pod = pod;
    this.spec = initialSpec(this.id, pod.view(), options);
    this.#machine = machine;
    this.#options = options;
  }

  get env(): Record<string, string> {
    return Object.fromEntries(
      (this.spec.process.env ?? []).map(splitEnv).map(({ key, value }) => [key, value]),
    );
  }

  get isLive(): boolean {
    return this.state === 'created' || this.state === 'running';
  }

  view(): nri.Container {
    const { name = 'main', labels, cdiDevices } = this.#options;
    const facts = { id: this.id, podSandboxId: this.pod.id, name, labels, cdiDevices };
    return containerView(this.spec, { ...facts, state: STATES[this.state], pid: this.#pid });
  }

  resize(change: Resources): void {
    const { linux } = this.spec;
    this.spec = {
      ...this.spec,
      linux: { ...linux, resources: mergeResources(linux.resources ?? {}, change) },
    };
  }

  async create(): Promise<void> {
    const machine = this.#machine;
    const pod = this.pod.view();
    const container = { ...this.view(), state: nri.ContainerState.CONTAINER_UNKNOWN };
    const merge = new CreateMerge(container);
    for (const plugin of machine.plugins('createContainer')) {
      const reply = await plugin.call('createContainer', { pod, container: merge.view(plugin.options) });
      const changes = merge.add(plugin.id, reply, plugin.options);
      this.changes.push(...changes.map((change) => ({ plugin: plugin.id, ...change })));
    }
    if (merge.unresolvedCdiDevices.length > 0) {
      throw new DavitError(
        'NotFound',
        `no plugin resolves CDI device ${merge.unresolvedCdiDevices.join(', ')}`,
      );
    }
    const plugins = machine.plugins().map(({ name, index }) => ({ name, index }));
    const proposal = { adjust: merge.adjustment, update: merge.updates, owners: merge.owners(), plugins };
    for (const validator of machine.plugins('validateContainerAdjustment')) {
      const verdict = await validator.call('validateContainerAdjustment', { pod, container, ...proposal });
      if (!verdict.reject) continue;
      throw new DavitError(
        'PermissionDenied',
        `plugin ${validator.id} rejected the container: ${verdict.reason}`,
      );
    }
    const fault = findInvalidValue(merge.adjustment);
    if (fault) throw new DavitError('InvalidArgument', `a plugin set ${fault.field}, but ${fault.why}`);
    this.spec = applyAdjustment(this.spec, merge.adjustment);
    await machine.apply(merge);
    machine.containers.set(this.id, this);
    await machine.tell('postCreateContainer', this.#subjects());
  }

  async start(): Promise<void> {
    this.#require(this.state === 'created', 'start');
    this.#pid = NO_SUCH_PID;
    try {
      await this.#machine.ask('startContainer', this.#subjects());
    } catch (error) {
      await this.stop();
      throw error;
    }
    if (!this.isLive) return;
    this.state = 'running';
    await this.#machine.tell('postStartContainer', this.#subjects());
  }

  async update(requested: Resources): Promise<void> {
    this.#require(this.isLive, 'update');
    const resources = resourcesToNri({ memory: {}, cpu: {}, ...requested });
    const merge = new UpdateMerge({ id: this.id, resources });
    for (const plugin of this.#machine.plugins('updateContainer')) {
      const request = { ...this.#subjects(), linuxResources: merge.resources };
      merge.add(plugin.id, await plugin.call('updateContainer', request), plugin.options);
    }
    await this.#machine.apply(merge);
    this.resize(resourcesToOci(merge.resources));
    await this.#machine.tell('postUpdateContainer', this.#subjects());
  }

  async stop(): Promise<void> {
    if (!this.isLive) return;
    this.state = 'stopped';
    const merge = new UpdateMerge();
    for (const plugin of this.#machine.plugins('stopContainer')) {
      await this.#machine.quietly(async () =>
        merge.add(plugin.id, await plugin.call('stopContainer', this.#subjects()), plugin.options),
      );
    }
    await this.#machine.apply(merge);
  }

  async remove(): Promise<void> {
    if (this.state === 'removed') return;
    await this.stop();
    this.state = 'removed';
    this.#machine.containers.delete(this.id);
    await this.#machine.tell('removeContainer', this.#subjects());
  }

  #subjects(): { pod: nri.PodSandbox; container: nri.Container } {
    return { pod: this.pod.view(), container: this.view() };
  }

  #require(isPossible: boolean, verb: string): void {
    if (!isPossible)
      throw new DavitError('FailedPrecondition', `cannot ${verb} ${this.id}: it is ${this.state}`);
  }
}
