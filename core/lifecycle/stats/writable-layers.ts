import { KeyedLock } from '../../base/locks.ts';
import { nowNanos } from '../../base/time.ts';
import type { Usage } from '../../snapshots/contract.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { measureDeclaredVolumes } from '../spec/declared-volumes.ts';

const FRESH_FOR_MS = 10_000;
/** A layer that is slow to measure rests this many times as long, which bounds the load on its disk. */
const REST_FACTOR = 10;

export interface LayerUsage extends Usage {
  measuredAt: bigint;
}

interface Entry {
  usage: LayerUsage;
  /** On the clock of `performance.now()`. */
  staleAt: number;
  measuring?: Promise<void> | undefined;
}

/** What containers have written. Asking never waits for a walk of the tree; it starts one if the figure is old. */
export class WritableLayers {
  readonly #context: Pick<Context, 'snapshots' | 'log'>;
  readonly #entries = new WeakMap<Container, Entry>();
  readonly #turns = new KeyedLock();

  constructor(context: Pick<Context, 'snapshots' | 'log'>) {
    this.#context = context;
  }

  /** Until the first measurement: nothing, as of the container's creation. */
  usage(container: Container): LayerUsage {
    return this.#entry(container).usage;
  }

  /** Resolves once the figure is fresh, or could not be measured. */
  async refresh(container: Container): Promise<void> {
    await this.#entry(container).measuring;
  }

  #entry(container: Container): Entry {
    const { createdAt, snapshotter } = container.record;
    const entry = this.#entries.get(container) ?? {
      usage: { size: 0, inodes: 0, measuredAt: createdAt },
      staleAt: 0,
    };
    this.#entries.set(container, entry);
    if (performance.now() >= entry.staleAt) {
      // One at a time for each snapshotter, so that a stuck plugin holds up only its own.
      entry.measuring ??= this.#turns.run(snapshotter, () => this.#measure(container, entry));
    }
    return entry;
  }

  async #measure(container: Container, entry: Entry): Promise<void> {
    const { id, namespace, record } = container;
    const began = performance.now();
    try {
      const snapshotter = await this.#context.snapshots.get(record.snapshotter);
      const layer = await snapshotter.usage(namespace, record.supplied?.snapshotKey ?? id);
      // Or an image could write past the pod's limit on storage by declaring a volume.
      const volumes = await measureDeclaredVolumes(container);
      entry.usage = {
        size: layer.size + volumes.size,
        inodes: layer.inodes + volumes.inodes,
        measuredAt: nowNanos(),
      };
    } catch (err) {
      // Usually it was removed meanwhile. The old figure stands, with its old time.
      this.#context.log.debug({ err, container: id }, 'cannot measure the writable layer');
    }
    const ended = performance.now();
    entry.staleAt = ended + Math.max(FRESH_FOR_MS, REST_FACTOR * (ended - began));
    entry.measuring = undefined;
  }
}
