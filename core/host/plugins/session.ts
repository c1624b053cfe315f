// The calls into one registered plugin, for as long as its connection lasts.
import type * as nri from '../../../proto/gen/nri.ts';
import { codeOf, messageOf } from '../../base/errors.ts';
import { KeyedLock } from '../../base/locks.ts';
import { settlesWithin } from '../../base/time.ts';
import { EVENTS, type EventName, STATE_CHANGES } from '../../nri/events.ts';
import type { CallOptions } from '../../ttrpc/service.ts';
import { microsecondsSince, oneLine } from '../status.ts';
import { hookName, type ReplyOf, type RequestOf } from './events.ts';
import type { Link } from './link.ts';

/** `settling`: waits for operations that began without it. `synchronizing`: its snapshot has been taken. */
export type Stage = 'configuring' | 'settling' | 'synchronizing' | 'ready' | 'closing';

export interface Failure {
  /** `refused`: it answered with an error. `late` and `lost`: it did not answer. */
  failure: 'refused' | 'late' | 'lost';
  why: string;
}

export type Outcome<T> = { microseconds: number } & ({ reply: T } | Failure);

/** So many late replies in a row mean that it hangs. */
const MAX_LATE_IN_A_ROW = 5;
const SHUTDOWN_MS = 1000;

export class Session {
  readonly link: Link;
  stage: Stage = 'configuring';
  readonly #queue = new KeyedLock();
  #usesStateChange = false;
  #lateInARow = 0;

  constructor(link: Link) {
    this.link = link;
  }

  /** Upstream plugins expect one call at a time, so calls queue. The timeout starts with the call's turn. */
  call<C extends EventName>(call: C, request: RequestOf<C>, timeoutMs: number): Promise<Outcome<ReplyOf<C>>> {
    return this.#queue.run('', async () => {
      const start = performance.now();
      try {
        const reply = (await this.#send(call, request, timeoutMs)) as ReplyOf<C>;
        this.#lateInARow = 0;
        return { reply, microseconds: microsecondsSince(start) };
      } catch (error) {
        return { ...this.#explain(error, hookName(call), timeoutMs), microseconds: microsecondsSince(start) };
      }
    });
  }

  /** Lets queued calls finish, for up to `drainMs`, then says goodbye and hangs up. */
  async shutdown(drainMs: number): Promise<void> {
    this.stage = 'closing';
    const goodbye = this.#queue.run('', () => this.link.plugin.shutdown({}, { timeoutMs: SHUTDOWN_MS }));
    await settlesWithin(goodbye, drainMs + SHUTDOWN_MS);
    this.link.close();
  }

  async #send(call: EventName, request: object, timeoutMs: number): Promise<unknown> {
    const { plugin } = this.link;
    const dedicated = plugin[call] as (request: object, options: CallOptions) => Promise<unknown>;
    if (!(STATE_CHANGES as readonly EventName[]).includes(call)) return dedicated(request, { timeoutMs });
    const deadline = performance.now() + timeoutMs;
    if (!this.#usesStateChange) {
      try {
        return await dedicated(request, { timeoutMs });
      } catch (error) {
        if (codeOf(error) !== 'Unimplemented') throw error;
        this.#usesStateChange = true;
      }
    }
    const event = { ...(request as Partial<nri.StateChangeEvent>), event: EVENTS[call] };
    return plugin.stateChange(event, { timeoutMs: Math.max(1, deadline - performance.now()) });
  }

  #explain(error: unknown, hook: string, timeoutMs: number): Failure {
    if (this.link.closed) return { failure: 'lost', why: `its connection closed during ${hook}` };
    if (codeOf(error) !== 'DeadlineExceeded') {
      this.#lateInARow = 0;
      return { failure: 'refused', why: oneLine(messageOf(error)) };
    }
    if (++this.#lateInARow >= MAX_LATE_IN_A_ROW) {
      this.link.close(`it answered none of ${MAX_LATE_IN_A_ROW} calls in a row in time`);
    }
    return { failure: 'late', why: `it did not answer ${hook} within ${timeoutMs} ms` };
  }
}
