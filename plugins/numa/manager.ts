// One connection's state, and what each hook does to it.
import {
  type Container,
  type ContainerEvent,
  type CreateContainerEvent,
  DavitError,
  type Pod,
  type Resources,
  type Runtime,
} from 'davit/sdk';
import type { Config } from './config.ts';
import { formatCpuList } from './cpu-list.ts';
import { deviceNodes } from './devices.ts';
import type { Claim, Holder, Ledger } from './ledger.ts';
import { limitedCpus, requestOf, wholeCpus } from './request.ts';
import { listedCpus, SharedPool } from './shared-pool.ts';

type Update = CreateContainerEvent['update'];

const CONTAINER_STOPPED = 4;

const cpusetOf = ({ linux }: Container): string => linux?.resources?.cpu?.cpus ?? '';

function pinning({ cpus, memoryNodes }: Holder): Resources {
  return { cpu: { cpus: formatCpuList(cpus), mems: formatCpuList(memoryNodes) } };
}

export class Manager {
  readonly ledger: Ledger;
  readonly pool: SharedPool;
  readonly #config: Config;
  readonly #runtime: Runtime;
  /** Holders that have not started. The runtime may discard the reply to their stop. */
  readonly #unstarted = new Set<string>();

  constructor(parts: { ledger: Ledger; config: Config; runtime: Runtime; poolFile: string }) {
    this.ledger = parts.ledger;
    this.pool = new SharedPool(parts.ledger, parts.poolFile);
    this.#config = parts.config;
    this.#runtime = parts.runtime;
  }

  async synchronize(event: { pods: Pod[]; containers: Container[]; update: Update }): Promise<void> {
    const pods = new Map(event.pods.map((pod) => [pod.id, pod]));
    const live = event.containers.filter(({ state }) => state !== CONTAINER_STOPPED);
    await this.pool.restore(new Map(live.map((container) => [container.id, cpusetOf(container)])));
    // A container that runs already cannot be refused, so it stays in the pool.
    const passOver = ({ id }: Container, error: unknown): void =>
      console.error(`container ${id} stays in the shared pool: ${(error as Error).message}`);
    const unplaced: Claim[] = [];
    for (const container of live) {
      try {
        const claim = this.#claimOf(pods.get(container.podSandboxId), container);
        if (claim && !this.ledger.adopt(claim, listedCpus(cpusetOf(container)))) unplaced.push(claim);
      } catch (error) {
        passOver(container, error);
      }
    }
    for (const claim of unplaced) {
      await this.#assign(claim).catch((error) => passOver(claim.container, error));
    }
    for (const { id, linux } of live) {
      const holder = this.ledger.holders.get(id);
      if (!holder) continue;
      this.pool.leave(id);
      const wanted = pinning(holder);
      const { cpus, mems } = linux?.resources?.cpu ?? {};
      if (cpus !== wanted.cpu?.cpus || mems !== wanted.cpu?.mems) event.update(id, wanted);
    }
    this.#resize(event.update, { ignoreFailure: true });
  }

  async create({ pod, container, adjust, update }: CreateContainerEvent): Promise<void> {
    const claim = this.#claimOf(pod, container);
    if (claim) {
      adjust.setResources(pinning(await this.#assign(claim)));
      this.#unstarted.add(container.id);
      // If a container cannot be moved away the CPUs are not exclusive, so the create must fail.
      this.#resize(update, { ignoreFailure: false });
      return;
    }
    this.pool.join(container.id, cpusetOf(container));
    const cpus = this.pool.cpusOf(container.id);
    if (cpus) adjust.setResources({ cpu: { cpus } });
  }

  started({ container }: ContainerEvent): void {
    this.#unstarted.delete(container.id);
    // containerd skips an update to a container that it is still creating.
    const cpus = this.pool.cpusOf(container.id);
    if (cpus && cpus !== cpusetOf(container)) this.#resizeUnasked();
  }

  /** A client's update can neither move a holder nor put another container on its CPUs. */
  update({ container, resources, update }: ContainerEvent & { resources: Resources; update: Update }): void {
    const { id } = container;
    const holder = this.ledger.holders.get(id);
    const { shares, quota, period, cpus: asked } = resources.cpu ?? {};
    const own = container.linux?.resources?.cpu;
    const isByLimit = !shares && quota && !Number(own?.shares?.value ?? 0);
    const count = isByLimit ? limitedCpus(quota, period || own?.period?.value) : wholeCpus(shares);
    if (holder?.guaranteed && (shares || isByLimit) && count !== holder.cpus.length) {
      const held = `the container holds CPU ${formatCpuList(holder.cpus)}`;
      throw new DavitError(
        'FailedPrecondition',
        `guaranteed_pods: ${held}, so its CPU request cannot change`,
      );
    }
    if (holder) {
      update(id, pinning(holder));
    } else if (asked) {
      this.pool.join(id, asked);
      const cpus = this.pool.cpusOf(id);
      if (cpus) update(id, { cpu: { cpus } });
    }
  }

  stop({ container, update }: ContainerEvent & { update: Update }): void {
    if (this.#release(container.id)) this.#resize(update, { ignoreFailure: true });
  }

  remove({ container }: ContainerEvent): void {
    const neverStarted = this.#unstarted.delete(container.id);
    if (this.#release(container.id) || neverStarted) this.#resizeUnasked();
  }

  #claimOf(pod: Pod | undefined, container: Container): Claim | undefined {
    const request = pod && requestOf(pod, container, this.#config.guaranteed_pods);
    return request && { pod, container, request };
  }

  async #assign(claim: Claim): Promise<Holder> {
    return this.ledger.assign(claim, await deviceNodes(this.#config.sysfs_root, claim.container));
  }

  #release(id: string): boolean {
    this.pool.leave(id);
    return this.ledger.holders.delete(id);
  }

  #resize(update: Update, options: { ignoreFailure: boolean }): void {
    for (const [id, resources] of this.pool.updates()) update(id, resources, options);
  }

  /** Not awaited: containerd answers only after the hook. A later reply may overtake it, hence the repeat. */
  #resizeUnasked(): void {
    const updates = this.pool.updates();
    if (updates.length === 0) return;
    const sent = JSON.stringify(updates);
    this.#runtime.updateContainers(Object.fromEntries(updates)).then(
      () => sent === JSON.stringify(this.pool.updates()) || this.#resizeUnasked(),
      (error: Error) => console.error(`cannot resize the shared pool: ${error.message}`),
    );
  }
}
