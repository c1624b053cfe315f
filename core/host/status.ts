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

  record(microseconds: number, error?: string): void {
    this.#calls++;
    this.#total += microseconds;
    this.#max = Math.max(this.#max, microseconds);
    if (error === undefined) return;
    this.#failures++;
    this.lastError = error;
  }

  summary(): Pick<PluginStatus, 'calls' | 'failures' | 'latency' | 'restarts' | 'lastError'> {
    return {
      calls: this.#calls,
      failures: this.#failures,
      latency: { mean: Math.round(this.#total / (this.#calls || 1)), max: this.#max },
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
