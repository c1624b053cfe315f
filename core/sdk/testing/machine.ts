// The state that a test host's pods and containers share, and the ways to reach its plugins.
import type * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import type { EventName } from '../../nri/events.ts';
import { checkEvictions } from '../../nri/ledger.ts';
import { resourcesToOci } from '../../nri/resources.ts';
import { UpdateMerge } from '../../nri/update-merge.ts';
import type { Resources } from '../plugin.ts';
import type { Connection, RequestOf } from './connection.ts';

interface Workload {
  readonly isLive: boolean;
  view(): nri.Container;
  resize(resources: Resources): void;
  stop(): Promise<void>;
}

export class Machine {
  readonly connections: Set<Connection> = new Set();
  readonly pods: Set<{ view(): nri.PodSandbox }> = new Set();
  readonly containers: Map<string, Workload> = new Map();
  readonly updates: { id: string; resources: Resources }[] = [];
  readonly evictions: { id: string; reason: string }[] = [];
  readonly errors: Error[] = [];
  #count = 0;

  nextId(kind: string): string {
    return `${kind}-${++this.#count}`;
  }

  /** In the order of their turns. */
  plugins(event?: EventName): Connection[] {
    const turn = ({ options, id }: Connection): string => `${options.late ? 1 : 0}${id}`;
    return [...this.connections]
      .filter((connection) => !event || connection.subscribes(event))
      .sort((a, b) => (turn(a) < turn(b) ? -1 : 1));
  }

  /** For an event that a plugin can refuse. */
  async ask<Name extends EventName>(event: Name, request: RequestOf<Name>): Promise<void> {
    for (const plugin of this.plugins(event)) await plugin.call(event, request);
  }

  async tell<Name extends EventName>(event: Name, request: RequestOf<Name>): Promise<void> {
    for (const plugin of this.plugins(event)) await this.quietly(() => plugin.call(event, request));
  }

  async quietly(work: () => Promise<unknown>): Promise<void> {
    await work().catch((error: Error) => this.errors.push(error));
  }

  /** Passes over containers that have gone. */
  async apply({ updates, evictions }: Pick<UpdateMerge, 'updates' | 'evictions'>): Promise<void> {
    for (const { containerId: id, linux } of updates) {
      const container = this.containers.get(id);
      if (!container?.isLive) continue;
      const resources = resourcesToOci(linux?.resources);
      container.resize(resources);
      this.updates.push({ id, resources });
    }
    for (const { containerId: id, reason } of evictions) {
      const container = this.containers.get(id);
      if (!container?.isLive) continue;
      this.evictions.push({ id, reason });
      await container.stop();
    }
  }

  /** For updates that each stand alone. Gives those that failed. */
  async applyEach(plugin: Connection, request: nri.UpdateContainersRequest): Promise<nri.ContainerUpdate[]> {
    checkEvictions(plugin.id, request.evict, plugin.options);
    const failed: nri.ContainerUpdate[] = [];
    for (const update of request.update) {
      try {
        if (!this.containers.get(update.containerId)?.isLive) {
          throw new DavitError('NotFound', 'the container has gone');
        }
        const merge = new UpdateMerge();
        merge.add(plugin.id, { update: [update] }, plugin.options);
        await this.apply(merge);
      } catch (error) {
        if (update.ignoreFailure) continue;
        if ((error as DavitError).code !== 'NotFound') this.errors.push(error as Error);
        failed.push(update);
      }
    }
    await this.apply({ updates: [], evictions: request.evict });
    return failed;
  }
}
