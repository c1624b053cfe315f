// What plugins do to containers other than the one at hand. Takes no lock that a hook holds.
import * as nri from '../../../proto/gen/nri.ts';
import { codeOf, DavitError, messageOf, wrap } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import { fieldName } from '../../nri/changes.ts';
import { resourcesToOci } from '../../nri/convert.ts';
import { editsOf, withEdit } from '../../nri/edits.ts';
import { RESOURCE_RULES } from '../../nri/fields.ts';
import { UpdateMerge } from '../../nri/update-merge.ts';
import type { TraceStep, Workloads } from '../contract.ts';
import type { Plugin } from '../plugins/plugin.ts';
import { oneLine } from '../status.ts';
import { checkUpdate } from './support.ts';
import type { TrackedContainer, Tracker } from './tracker.ts';

export type Merged = Pick<UpdateMerge, 'updates' | 'evictions' | 'contributionsTo'>;

/** For each plugin, when its reply came. */
export type Stamps = Map<string, number>;

interface Origin {
  hook: string;
  stamps: Stamps;
  causeId?: string;
}

export class Updates {
  workloads: Workloads | undefined;
  readonly #tracker: Tracker;
  readonly #log: Logger;
  #clock = 0;

  constructor(tracker: Tracker, log: Logger) {
    this.#tracker = tracker;
    this.#log = log;
  }

  /** Replies are applied when their chain ends, so not in order. The stamp lets the newer one win all the same. */
  stamp(): number {
    return ++this.#clock;
  }

  /** Tries them all, then throws if one failed whose container is still there and whose plugin minds. */
  async apply(merged: Merged, origin: Origin): Promise<void> {
    const errors = await Promise.all(
      merged.updates.map((update) =>
        this.#update(update, merged, origin).catch((error: unknown) => {
          if (codeOf(error) === 'NotFound') return undefined;
          const plugins = merged.contributionsTo(update.containerId).map(({ plugin }) => plugin);
          const what = `update container ${oneLine(update.containerId).slice(0, 12)}`;
          const failure = wrap(`plugin ${plugins.join(' and ')} could not ${what}`, error);
          this.#log.warn({}, failure.message);
          return update.ignoreFailure ? undefined : failure;
        }),
      ),
    );
    const failure = errors.find((error) => error);
    if (failure) throw failure;
    await this.#evict(merged.evictions, origin.causeId);
  }

  /** For Synchronize and UpdateContainers, where each update stands alone. Gives those that failed. */
  async applyEach(
    plugin: Plugin,
    hook: string,
    request: nri.UpdateContainersRequest,
  ): Promise<nri.ContainerUpdate[]> {
    const stamps = new Map([[plugin.id, this.stamp()]]);
    const { allow } = plugin.manifest;
    const failed = await Promise.all(
      request.update.map(async (update) => {
        try {
          const merged = new UpdateMerge();
          merged.add(plugin.id, { update: [update] }, { allow });
          for (const one of merged.updates) await this.#update(one, merged, { hook, stamps });
          return [];
        } catch (error) {
          if (update.ignoreFailure) return [];
          if (codeOf(error) !== 'NotFound')
            plugin.report(`its update in ${hook} failed: ${messageOf(error)}`);
          return [update];
        }
      }),
    );
    await this.#evict(request.evict);
    return failed.flat();
  }

  /** Applies what came for a container while it was being created. */
  async catchUp(container: TrackedContainer): Promise<void> {
    await Promise.all(container.deferred.splice(0).map((apply) => apply()));
  }

  async #update(
    update: nri.ContainerUpdate,
    merged: Merged,
    { hook, stamps, causeId }: Origin,
  ): Promise<void> {
    const { containerId } = update;
    const container = this.#tracker.containers.get(containerId);
    if (!container || container.stopped) throw new DavitError('NotFound', 'the container has gone');
    const steps: TraceStep[] = merged
      .contributionsTo(containerId)
      .map((part) => ({ ...part, hook, microseconds: 0 }));
    checkUpdate(container.subject, update, steps);
    const stampOf = (field: string): number => {
      const by =
        steps.findLast(({ changes }) => changes.some((change) => change.field === field)) ?? steps.at(-1);
      return stamps.get(by?.plugin ?? '') ?? 0;
    };
    const apply = async (): Promise<void> => {
      const fresh = editsOf(update, RESOURCE_RULES).filter((edit) => {
        const field = fieldName(edit);
        if (stampOf(field) < (container.stamps.get(field) ?? 0) && edit.rule.shape !== 'append') return false;
        container.stamps.set(field, stampOf(field));
        return true;
      });
      if (fresh.length === 0) return;
      const kept = nri.ContainerUpdate.create(fresh.reduce(withEdit, nri.ContainerUpdate.create()));
      const fields = new Set(fresh.map(fieldName));
      const step: TraceStep = {
        plugin: [...new Set(steps.map(({ plugin }) => plugin))].join(','),
        hook,
        microseconds: 0,
        changes: steps.flatMap(({ changes }) => changes).filter(({ field }) => fields.has(field)),
      };
      await this.workloads?.update(containerId, resourcesToOci(kept.linux?.resources), step, causeId);
    };
    if (container.committed) await apply();
    else container.deferred.push(apply);
  }

  async #evict(evictions: nri.ContainerEviction[], causeId?: string): Promise<void> {
    for (const { containerId, reason } of evictions) {
      const evict = async (): Promise<void> => this.workloads?.evict(containerId, oneLine(reason), causeId);
      const container = this.#tracker.containers.get(containerId);
      if (!container || container.stopped) continue;
      if (!container.committed) container.deferred.push(evict);
      else
        await evict().catch((err: unknown) =>
          this.#log.warn({ err, container: containerId }, 'cannot evict'),
        );
    }
  }
}
