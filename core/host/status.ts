// What the host tells an operator about a plugin.

export type PluginKind = 'launched' | 'external' | 'bundled' | 'stdin';

/**
 * `idle`: starts on demand. `absent`: has a manifest, but no executable and no connection.
 * `refused`: a file that cannot be used; `lastError` says why.
 */
export type PluginState =
  | 'idle'
  | 'starting'
  | 'synchronizing'
  | 'ready'
  | 'restarting'
  | 'disconnected'
  | 'disabled'
  | 'absent'
  | 'refused';

/** The upper bounds of the latency buckets, in microseconds. */
export const LATENCY_BOUNDS: readonly number[] = [
  250, 500, 1e3, 2500, 5e3, 1e4, 25e3, 5e4, 1e5, 25e4, 5e5, 1e6, 2e6, 5e6,
];

export interface HookStatistics {
  calls: number;
  failures: number;
  microseconds: number;
  /** For each of `LATENCY_BOUNDS`, the calls that took no longer. */
  within: number[];
}

export interface PluginStatus {
  name: string;
  /** Two digits, or empty for what has no index. */
  index: string;
  kind: PluginKind;
  state: PluginState;
  pid?: number | undefined;
  events: string[];
  calls: number;
  failures: number;
  /** Of one call, in microseconds. */
  latency: { mean: number; max: number };
  byHook: ReadonlyMap<string, HookStatistics>;
  restarts: number;
  lastError?: string | undefined;
}

export function microsecondsSince(start: number): number {
  return Math.round((performance.now() - start) * 1000);
}

export class Statistics {
  restarts = 0;
  lastError: string | undefined;
  #calls = 0;
  #failures = 0;
  #total = 0;
  #max = 0;
  readonly #byHook = new Map<string, HookStatistics>();

  record(hook: string, microseconds: number, error?: string): void {
    this.#calls++;
    this.#total += microseconds;
    this.#max = Math.max(this.#max, microseconds);
    this.#recordUnder(hook, microseconds, error !== undefined);
    if (error === undefined) return;
    this.#failures++;
    this.lastError = error;
  }

  #recordUnder(hook: string, microseconds: number, failed: boolean): void {
    const before = this.#byHook.get(hook);
    this.#byHook.set(hook, {
      calls: (before?.calls ?? 0) + 1,
      failures: (before?.failures ?? 0) + Number(failed),
      microseconds: (before?.microseconds ?? 0) + microseconds,
      within: LATENCY_BOUNDS.map((bound, at) => (before?.within[at] ?? 0) + Number(microseconds <= bound)),
    });
  }

  summary(): Pick<PluginStatus, 'byHook' | 'calls' | 'failures' | 'latency' | 'restarts' | 'lastError'> {
    return {
      calls: this.#calls,
      failures: this.#failures,
      latency: { mean: Math.round(this.#total / (this.#calls || 1)), max: this.#max },
      byHook: this.#byHook,
      restarts: this.restarts,
      lastError: this.lastError,
    };
  }
}

/** The row of something that does not run. */
export function inactiveStatus(
  fields: Pick<PluginStatus, 'name' | 'index' | 'kind' | 'state' | 'lastError'>,
): PluginStatus {
  return { ...new Statistics().summary(), events: [], ...fields };
}

const MESSAGE_LIMIT = 2000;

/** A plugin's words, made fit for an error message and a terminal. */
export function oneLine(text: string): string {
  return text
    .slice(0, MESSAGE_LIMIT)
    .replace(/\p{Cc}+/gu, ' ')
    .trim();
}
