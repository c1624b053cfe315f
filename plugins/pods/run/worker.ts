// One pod's passes, one at a time. A pass looks at what exists and moves it towards the spec.
import type { CriClient } from 'davit/sdk';
import type { Config } from '../config.ts';
import { type Cause, messageOf, note, type PodRecord } from '../record.ts';
import type { Amounts, Pod } from '../spec/index.ts';
import { keyOf, type Store } from '../store.ts';
import { trackConditions } from '../view/status.ts';
import type { Admitter } from './admission.ts';
import { reconcile } from './reconcile.ts';

/** Covers what no event tells of, such as a device plugin that has come back. */
const SLOW_MS = 15_000;
const AFTER_ERROR_MS = 2000;

export interface Node {
  readonly config: Config;
  readonly capacity: Amounts;
  readonly store: Store;
  readonly admitter: Admitter;
  readonly cri: CriClient | undefined;
  /** Has pending pods try again. */
  retry(): void;
  forget(record: PodRecord): Promise<void>;
}

export interface Pass {
  node: Node;
  cri: CriClient;
  record: PodRecord;
  /** Aborted when the pod is changed, deleted or evicted. */
  signal: AbortSignal;
  /** By container, or `''` for the sandbox: steps that failed, and when to try again. */
  setbacks: Map<string, { count: number; until: number; pulling: boolean }>;
  /** Whether its volumes hold the newest ConfigMaps and Secrets. */
  volumes: { fresh: boolean };
  save(): Promise<void>;
  wakeAt(time: number): void;
}

export class Worker {
  readonly record: PodRecord;
  readonly #node: Node;
  readonly #setbacks: Pass['setbacks'] = new Map();
  readonly #volumes = { fresh: false };
  readonly #waiters: (() => void)[] = [];
  #interrupt = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #saved: string;
  #saving: Promise<unknown> = Promise.resolve();
  #busy = false;
  #again = false;
  #gone = false;

  constructor(record: PodRecord, node: Node) {
    this.record = record;
    this.#node = node;
    this.#saved = JSON.stringify(record);
  }

  wake(): void {
    this.#again = true;
    if (!this.#busy) void this.#work();
  }

  refresh(): void {
    this.#volumes.fresh = false;
    for (const [name, { pulling }] of this.#setbacks) if (!pulling) this.#setbacks.delete(name);
    this.wake();
  }

  update(pod: Pod): Promise<void> {
    this.record.pod = pod;
    this.#volumes.fresh = false;
    this.#setbacks.clear();
    return this.#redirect();
  }

  async fail(cause: Cause): Promise<void> {
    if (this.record.outcome || this.record.deletedAt) return;
    this.record.outcome = { phase: 'Failed', ...cause };
    note(this.record, 'Warning', cause);
    await this.#redirect();
  }

  /** Resolves once the pod is gone. The deletion goes on if the caller does not wait. */
  async delete(): Promise<void> {
    const gone = new Promise<void>((resolve) => this.#waiters.push(resolve));
    this.record.deletedAt ??= Date.now();
    await this.#redirect();
    if (!this.#gone) await gone;
  }

  async #redirect(): Promise<void> {
    await this.#save();
    this.#interrupt.abort();
    this.wake();
  }

  async #save(): Promise<void> {
    if (this.#gone) return;
    trackConditions(this.record);
    const text = JSON.stringify(this.record);
    if (text !== this.#saved) {
      this.#saved = text;
      this.#saving = this.#node.store.Pod.put(keyOf(this.record.pod.metadata), JSON.parse(text));
    }
    await this.#saving.catch((error: unknown) => {
      this.#saved = '';
      throw error;
    });
  }

  async #work(): Promise<void> {
    this.#busy = true;
    while (this.#again && !this.#gone && this.#node.cri) {
      this.#again = false;
      clearTimeout(this.#timer);
      const due = await this.#pass(this.#node.cri);
      if (due !== undefined) this.#timer = setTimeout(() => this.wake(), Math.max(due - Date.now(), 0));
    }
    this.#busy = false;
  }

  /** Gives the time of the next pass, if one is needed. */
  async #pass(cri: CriClient): Promise<number | undefined> {
    const { record } = this;
    this.#interrupt = new AbortController();
    const { signal } = this.#interrupt;
    let due = Date.now() + SLOW_MS;
    try {
      const result = await reconcile({
        node: this.#node,
        cri,
        record,
        signal,
        setbacks: this.#setbacks,
        volumes: this.#volumes,
        save: () => this.#save(),
        wakeAt: (time) => {
          due = Math.min(due, time);
        },
      });
      if (result === 'removed') return await this.#forget();
      await this.#save();
      return record.released ? undefined : due;
    } catch (error) {
      if (!signal.aborted) note(record, 'Warning', { reason: 'FailedSync', message: messageOf(error) });
      return Date.now() + AFTER_ERROR_MS;
    }
  }

  async #forget(): Promise<undefined> {
    // Set first, so that no save brings the record back.
    this.#gone = true;
    await this.#node.forget(this.record).catch((error: unknown) => {
      this.#gone = false;
      throw error;
    });
    for (const resolve of this.#waiters) resolve();
  }
}
