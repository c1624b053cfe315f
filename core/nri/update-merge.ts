import * as nri from '../../proto/gen/nri.ts';
import { DavitError, messageOf } from '../base/errors.ts';
import { type Change, ChangeList } from './changes.ts';
import { currentValue, editsOf, withEdit } from './edits.ts';
import { RESOURCE_RULES } from './fields.ts';
import { checkEdits, checkEvictions, Ledger, type MergeOptions } from './ledger.ts';

export interface UpdateReply {
  update: nri.ContainerUpdate[];
  evict?: nri.ContainerEviction[];
}

/** One plugin's part in the update of one container. */
export interface Contribution {
  plugin: string;
  changes: Change[];
}

interface Pending {
  update: nri.ContainerUpdate;
  ledger: Ledger;
  contributions: Contribution[];
}

function emptyUpdate(
  containerId: string,
  resources: nri.LinuxResources = nri.LinuxResources.create(),
): Pending {
  const update = { containerId, linux: { resources }, ignoreFailure: true };
  return { update, ledger: new Ledger(), contributions: [] };
}

/** Merges the updates and evictions that plugins reply with during one request. */
export class UpdateMerge {
  readonly #targetId: string | undefined;
  #pending = new Map<string, Pending>();
  readonly #evictions = new Map<string, nri.ContainerEviction>();

  /** For UpdateContainer, give the container and the resources that its client asked for. */
  constructor(target?: { id: string; resources: nri.LinuxResources }) {
    this.#targetId = target?.id;
    if (target) this.#pending.set(target.id, emptyUpdate(target.id, target.resources));
  }

  /** Takes all of a reply or, if it throws, none. Returns the changes to the target. */
  add(plugin: string, { update, evict = [] }: UpdateReply, options: MergeOptions = {}): Change[] {
    if (update.length === 0 && evict.length === 0) return [];
    checkEvictions(plugin, evict, options);
    const pending = new Map(this.#pending);
    const changes: Change[] = [];
    for (const one of update) {
      const edits = editsOf(one, RESOURCE_RULES);
      checkEdits(plugin, edits, options);
      if (edits.length === 0) continue;
      const before = pending.get(one.containerId) ?? emptyUpdate(one.containerId);
      const ledger = new Ledger(before.ledger);
      const list = new ChangeList();
      let merged = { ...before.update, ignoreFailure: before.update.ignoreFailure && one.ignoreFailure };
      try {
        for (const edit of edits) {
          if (!ledger.claim(plugin, edit, options)) continue;
          list.add(edit, currentValue(merged, edit));
          merged = withEdit(merged, edit);
        }
      } catch (conflict) {
        if (one.ignoreFailure) continue;
        throw new DavitError('FailedPrecondition', `${messageOf(conflict)} of container ${one.containerId}`);
      }
      const contributions = [...before.contributions, { plugin, changes: list.list() }];
      pending.set(one.containerId, { update: merged, ledger, contributions });
      if (one.containerId === this.#targetId) changes.push(...list.list());
    }
    this.#pending = pending;
    for (const eviction of evict) {
      if (!this.#evictions.has(eviction.containerId)) this.#evictions.set(eviction.containerId, eviction);
    }
    return changes;
  }

  /** The target's resources as changed so far: what the next plugin sees, and in the end what to apply. */
  get resources(): nri.LinuxResources {
    const target = this.#targetId === undefined ? undefined : this.#pending.get(this.#targetId);
    return nri.LinuxResources.create(target?.update.linux?.resources);
  }

  /** One for each container but the target. */
  get updates(): nri.ContainerUpdate[] {
    return [...this.#pending.values()]
      .filter(({ update }) => update.containerId !== this.#targetId)
      .map(({ update }) => nri.ContainerUpdate.create(update));
  }

  /** One for each container, with the first reason given. */
  get evictions(): nri.ContainerEviction[] {
    return [...this.#evictions.values()];
  }

  contributionsTo(containerId: string): Contribution[] {
    return this.#pending.get(containerId)?.contributions ?? [];
  }

  owners(): nri.OwningPlugins {
    return {
      owners: Object.fromEntries([...this.#pending].map(([id, { ledger }]) => [id, ledger.owners()])),
    };
  }
}
