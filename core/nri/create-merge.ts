import * as nri from '../../proto/gen/nri.ts';
import { DavitError } from '../base/errors.ts';
import { type Change, ChangeList } from './changes.ts';
import { currentValue, type Edit, editsOf, withEdit, withRecordedEdit, withValueAt } from './edits.ts';
import { ADJUSTMENT_RULES, ARGS, CDI_DEVICES, ENV, GROUPS, MEMORY_POLICY } from './fields.ts';
import { checkEdits, Ledger, type MergeOptions } from './ledger.ts';
import { type Contribution, UpdateMerge } from './update-merge.ts';
import { replaced, splitEnv } from './values.ts';

/** Merges the replies to one CreateContainer. It changes neither the container nor the replies. */
export class CreateMerge {
  readonly #original: nri.Container;
  #container: nri.Container;
  #adjustment: nri.ContainerAdjustment = nri.ContainerAdjustment.create();
  #ledger = new Ledger();
  readonly #others = new UpdateMerge();
  readonly #resolved = new Set<string>();

  constructor(container: nri.Container) {
    this.#original = container;
    this.#container = container;
  }

  /** What the next plugin sees; read only. A late one also sees the CDI names that plugins asked for. */
  view({ late }: Pick<MergeOptions, 'late'> = {}): nri.Container {
    if (!late) return this.#container;
    return { ...this.#container, cdiDevices: this.requestedCdiDevices.map((name) => ({ name })) };
  }

  /** Takes all of a reply or, if it throws, none. `plugin` is `NN-name`. */
  add(plugin: string, reply: nri.CreateContainerResponse, options: MergeOptions = {}): Change[] {
    if ([...reply.update, ...reply.evict].some(({ containerId }) => containerId === this.#original.id)) {
      const message = `plugin ${plugin} tried to update or evict the container being created; it must adjust it or fail`;
      throw new DavitError('InvalidArgument', message);
    }
    const edits = reply.adjust ? editsOf(reply.adjust, ADJUSTMENT_RULES) : [];
    checkEdits(plugin, edits, options);
    const ledger = edits.length > 0 ? new Ledger(this.#ledger) : this.#ledger;
    const changes = new ChangeList();
    let container = this.#container;
    let adjustment = this.#adjustment;
    for (const edit of edits) {
      if (!ledger.claim(plugin, edit, options)) continue;
      changes.add(
        edit,
        edit.rule === MEMORY_POLICY ? currentValue(adjustment, edit) : seenValue(container, edit),
      );
      container = this.#edited(container, edit);
      adjustment = withRecordedEdit(adjustment, edit);
    }
    this.#others.add(plugin, reply, options);

    // The copy fills in the defaults of messages that edits made, and a variable makes none.
    this.#container = edits.every(({ rule }) => rule === ENV) ? container : nri.Container.create(container);
    this.#adjustment = adjustment;
    this.#ledger = ledger;
    const resolved = reply.adjust?.resolvedCdiDevices ?? [];
    for (const name of resolved) this.#resolved.add(name);
    return [
      ...resolved.map((name) => ({ field: `cdi_devices[${name}]`, to: 'resolved' })),
      ...changes.list(),
    ];
  }

  /** Everything so far, as one adjustment of the original container. */
  get adjustment(): nri.ContainerAdjustment {
    return nri.ContainerAdjustment.create({ ...this.#adjustment, resolvedCdiDevices: [...this.#resolved] });
  }

  get updates(): nri.ContainerUpdate[] {
    return this.#others.updates;
  }

  get evictions(): nri.ContainerEviction[] {
    return this.#others.evictions;
  }

  /** Who asked for what in one of `updates`. */
  contributionsTo(containerId: string): Contribution[] {
    return this.#others.contributionsTo(containerId);
  }

  owners(): nri.OwningPlugins {
    return { owners: { ...this.#others.owners().owners, [this.#original.id]: this.#ledger.owners() } };
  }

  /** The client's names and then the plugins', each once. */
  get requestedCdiDevices(): string[] {
    return [
      ...new Set([...this.#original.cdiDevices, ...this.#adjustment.cdiDevices].map(({ name }) => name)),
    ];
  }

  get unresolvedCdiDevices(): string[] {
    return this.requestedCdiDevices.filter((name) => !this.#resolved.has(name));
  }

  /** The fields named here have another form in a container than in an adjustment, or none. */
  #edited(container: nri.Container, edit: Edit): nri.Container {
    switch (edit.rule) {
      case CDI_DEVICES:
      case MEMORY_POLICY:
        return container;
      case ARGS:
        return { ...container, args: (edit.value as string[] | undefined) ?? this.#original.args };
      case ENV: {
        const variable = edit.value as nri.KeyValue | undefined;
        const entry = variable && `${variable.key}=${variable.value}`;
        return { ...container, env: replaced(container.env, (old) => setsVariable(old, edit), entry) };
      }
      case GROUPS: {
        const groups = new Set([...(container.user?.additionalGids ?? []), edit.value]);
        return withValueAt(container, ['user', 'additionalGids'], [...groups]);
      }
      default:
        return withEdit(container, edit);
    }
  }
}

function seenValue(container: nri.Container, edit: Edit): unknown {
  if (edit.rule !== ENV) return currentValue(container, edit);
  const entry = container.env.findLast((old) => setsVariable(old, edit));
  return entry && splitEnv(entry);
}

function setsVariable(entry: string, { key = '' }: Edit): boolean {
  return entry.startsWith(key) && (entry[key.length] ?? '=') === '=';
}
