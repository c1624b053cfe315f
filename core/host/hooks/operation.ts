// One hook's way through the plugins, and what becomes of a plugin that does not answer.
import { DavitError } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import type { EventName } from '../../nri/events.ts';
import type { Timeouts } from '../config.ts';
import type { TraceStep } from '../contract.ts';
import type { Demands } from '../files/manifest.ts';
import { hookName, type ReplyOf, type RequestOf, subscribes } from '../plugins/events.ts';
import type { Need, Plugin } from '../plugins/plugin.ts';
import type { Registry } from '../plugins/registry.ts';
import type { Failure, Outcome, Session } from '../plugins/session.ts';
import type { InFlight, Tracked, Tracker } from './tracker.ts';
import type { Updates } from './updates.ts';

export interface HookContext {
  log: Logger;
  timeouts: Timeouts;
  registry: Registry;
  tracker: Tracker;
  updates: Updates;
}

export interface Answer<C extends EventName> {
  reply: ReplyOf<C>;
  /** Already in the trace; the caller fills in the changes. */
  step: TraceStep;
}

/** The events at which a plugin, by its error or its absence, can stop the operation. */
const REFUSABLE: ReadonlySet<EventName> = new Set([
  'runPodSandbox',
  'updatePodSandbox',
  'createContainer',
  'startContainer',
  'updateContainer',
]);

export function refusedBy(plugin: string, hook: string, why: string): DavitError {
  return new DavitError('FailedPrecondition', `plugin ${plugin} failed ${hook}: ${why}`);
}

export function cannotDoWithout(plugin: string, { failure, why }: Failure): DavitError {
  const code = failure === 'late' ? 'DeadlineExceeded' : 'Unavailable';
  return new DavitError(code, `this workload needs plugin ${plugin}, but ${why}; see davit plugins ls`);
}

/** One call, counted in the plugin's statistics. */
export async function callPlugin<C extends EventName>(
  { plugin, session }: { plugin: Plugin; session: Session },
  call: C,
  request: RequestOf<C>,
): Promise<Outcome<ReplyOf<C>>> {
  const outcome = await session.call(call, request, plugin.timeoutMs);
  plugin.statistics.record(hookName(call), outcome.microseconds, 'why' in outcome ? outcome.why : undefined);
  return outcome;
}

export class Operation<C extends EventName> implements InFlight {
  readonly target: Tracked;
  readonly ahead: Set<Plugin>;
  readonly trace: TraceStep[] = [];
  /** The plugins that were there at their turn, and did not fail. */
  readonly met: { plugin: Plugin; session: Session; need: Need }[] = [];
  /** Set where the workload's demands can grow along the way. */
  demands: (() => Demands) | undefined;
  readonly #context: HookContext;
  readonly #call: C;

  private constructor(context: HookContext, target: Tracked, call: C) {
    this.#context = context;
    this.target = target;
    this.#call = call;
    this.ahead = new Set(context.registry.callable());
  }

  static async run<C extends EventName, T>(
    context: HookContext,
    { target, call }: { target: Tracked; call: C },
    work: (operation: Operation<C>) => Promise<T>,
  ): Promise<T> {
    if (REFUSABLE.has(call)) await awaitAbsent(context, target);
    const operation = new Operation(context, target, call);
    return context.tracker.during(operation, () => work(operation));
  }

  needOf(plugin: Plugin): Need {
    return this.target.needOf(plugin, this.demands);
  }

  /** Gives the plugin its turn. Undefined: it has nothing to say, or is passed over. */
  async visit(plugin: Plugin, request: () => RequestOf<C>): Promise<Answer<C> | undefined> {
    const need = this.needOf(plugin);
    const outcome = await this.#turn(plugin, need, request);
    this.ahead.delete(plugin);
    const hook = hookName(this.#call);
    const unanswered = outcome && 'why' in outcome && outcome.failure !== 'refused';
    const isRefusable = REFUSABLE.has(this.#call);
    // A plugin that was never there has nothing to clean up, so it is not waited for again.
    if (
      need !== 'none' &&
      plugin.manifest.neededBy &&
      isRefusable &&
      !(unanswered && outcome.failure === 'lost')
    ) {
      this.target.noteNeed(plugin.name);
    }
    if (!outcome) return undefined;
    const step: TraceStep = { plugin: plugin.id, hook, microseconds: outcome.microseconds, changes: [] };
    this.trace.push(step);
    if ('reply' in outcome) return { reply: outcome.reply, step };
    if (isRefusable && !unanswered) throw refusedBy(plugin.id, hook, outcome.why);
    if (isRefusable && need === 'required') throw cannotDoWithout(plugin.id, outcome);
    step.skipped = outcome.why;
    this.#context.log.warn({ plugin: plugin.id, hook }, `going on without the plugin: ${outcome.why}`);
    return undefined;
  }

  async #turn(
    plugin: Plugin,
    need: Need,
    request: () => RequestOf<C>,
  ): Promise<Outcome<ReplyOf<C>> | undefined> {
    const call = this.#call;
    const creates = call === 'runPodSandbox' || call === 'createContainer';
    if (need === 'none' && plugin.manifest.neededOnly) {
      if (plugin.ready) this.met.push({ plugin, session: plugin.ready, need });
      return undefined;
    }
    if (!creates && !plugin.connected && !subscribes(plugin.events, call)) return undefined;
    // What failed to come about is in no later snapshot, so only a plugin that is there now can know of it.
    const waits = creates || this.target.committed;
    for (let mayRetry = waits && need === 'required'; ; mayRetry = false) {
      const session = plugin.ready ?? (waits ? await plugin.acquire(need) : undefined);
      if (!session) return need === 'none' || !waits ? undefined : notThere(plugin);
      const outcome = subscribes(plugin.events, call)
        ? await callPlugin({ plugin, session }, call, request())
        : undefined;
      if (!outcome || 'reply' in outcome) this.met.push({ plugin, session, need });
      // Its next connection knows nothing of this call, so asking again repeats nothing.
      else if (outcome.failure === 'lost' && mayRetry) continue;
      return outcome;
    }
  }
}

function notThere(plugin: Plugin): Failure & { microseconds: number } {
  const { state, lastError } = plugin.status();
  return { failure: 'lost', why: `it is ${state}${lastError ? ` (${lastError})` : ''}`, microseconds: 0 };
}

/** Throws if a manifest that the workload requires has no plugin. */
export function refuseIfAbsent({ registry }: HookContext, target: Tracked, demands?: () => Demands): void {
  const missing = registry.absent.find((absent) => target.needOf(absent, demands) === 'required');
  if (missing)
    throw cannotDoWithout(missing.name, { failure: 'lost', why: registry.whyAbsent(missing.name) });
}

/** An external plugin has no place in the order until it registers, so it is waited for beforehand. */
async function awaitAbsent(context: HookContext, target: Tracked): Promise<void> {
  const { registry, timeouts } = context;
  const deadline = performance.now() + timeouts.wait;
  while (
    performance.now() < deadline &&
    registry.absent.some((absent) => target.needOf(absent) === 'required')
  ) {
    await registry.changes.next(deadline);
  }
  refuseIfAbsent(context, target);
}
