// Holds a worker for each pod, and wakes it when something happens to the pod.
import { setTimeout } from 'node:timers/promises';
import { type CriClient, connectCri } from 'davit/sdk';
import type { Config } from '../config.ts';
import { messageOf, type PodRecord } from '../record.ts';
import type { Amounts } from '../spec/index.ts';
import { keyOf, type Store, valuesOf } from '../store.ts';
import { Admitter } from './admission.ts';
import { OWNER_LABEL } from './observe.ts';
import { type Node, Worker } from './worker.ts';

const REDIAL_MS = 200;

export class Controller implements Node {
  readonly config: Config;
  readonly capacity: Amounts;
  readonly store: Store;
  readonly admitter: Admitter;
  cri: CriClient | undefined;
  /** By uid, oldest first. */
  readonly #workers = new Map<string, Worker>();
  #halted = false;

  constructor({ config, capacity, store }: { config: Config; capacity: Amounts; store: Store }) {
    this.config = config;
    this.capacity = capacity;
    this.store = store;
    this.admitter = new Admitter(capacity, () => this.records());
    for (const record of valuesOf(store.Pod).sort((a, b) => a.createdAt - b.createdAt))
      this.#workers.set(record.uid, new Worker(record, this));
    void this.#follow();
  }

  records(): PodRecord[] {
    return [...this.#workers.values()].map(({ record }) => record);
  }

  find(metadata: { name: string; namespace?: string }): Worker | undefined {
    return [...this.#workers.values()].find(({ record }) => keyOf(record.pod.metadata) === keyOf(metadata));
  }

  async add(record: PodRecord): Promise<void> {
    await this.store.Pod.put(keyOf(record.pod.metadata), record);
    const worker = new Worker(record, this);
    this.#workers.set(record.uid, worker);
    worker.wake();
  }

  async forget({ uid, pod }: PodRecord): Promise<void> {
    await this.store.Pod.remove(keyOf(pod.metadata));
    this.#workers.delete(uid);
  }

  retry(): void {
    for (const worker of this.#workers.values()) if (!worker.record.admission) worker.wake();
  }

  /** A ConfigMap or a Secret of this namespace has changed. */
  dataChanged(namespace?: string): void {
    for (const worker of this.#workers.values())
      if (worker.record.pod.metadata.namespace === namespace) worker.refresh();
  }

  async evict(uid: string, message: string): Promise<void> {
    await this.#workers.get(uid)?.fail({ reason: 'Evicted', message });
  }

  /** Pods run on; the next start adopts them. */
  halt(): void {
    this.#halted = true;
    this.cri?.close();
    this.cri = undefined;
  }

  async #follow(): Promise<void> {
    while (!this.#halted) {
      // At boot this plugin may be up before the daemon's socket is.
      const cri = await connectCri().catch(() => undefined);
      if (cri) {
        await this.#listen(cri).catch((error: unknown) => {
          if (!this.#halted) console.error(`lost the daemon's events: ${messageOf(error)}`);
        });
        this.cri = undefined;
        cri.close();
      }
      await setTimeout(REDIAL_MS);
    }
  }

  async #listen(cri: CriClient): Promise<void> {
    const events = cri.runtime.getContainerEvents({})[Symbol.asyncIterator]();
    // Subscribing before the first look at each pod leaves no gap for an exit to fall into.
    let next = events.next();
    this.cri = cri;
    for (const worker of this.#workers.values()) worker.wake();
    for (let event = await next; !event.done; event = await next) {
      this.#workers.get(event.value.podSandboxStatus?.labels[OWNER_LABEL] ?? '')?.wake();
      next = events.next();
    }
  }
}
