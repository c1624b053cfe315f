import { DavitError } from '../base/errors.ts';
import type { Collector } from './gc/collector.ts';
import type { Hold, Leases } from './gc/leases.ts';

function shuttingDown(): DavitError {
  return new DavitError('Unavailable', 'the daemon is shutting down; try again once it is back');
}

/** The pulls, pushes, unpacks, imports and exports under way. */
export class Work {
  readonly #leases: Leases;
  readonly #collector: Collector;
  readonly #running = new Map<AbortController, Promise<unknown>>();
  #closed = false;

  constructor(leases: Leases, collector: Collector) {
    this.#leases = leases;
    this.#collector = collector;
  }

  /** Runs a job under a hold. What a failed job leaves is collected. */
  async run<T>(
    namespace: string,
    outer: AbortSignal | undefined,
    job: (hold: Hold, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    if (this.#closed) throw shuttingDown();
    outer?.throwIfAborted();
    const controller = new AbortController();
    const cancel = (): void => controller.abort(outer?.reason);
    outer?.addEventListener('abort', cancel);
    const hold = this.#leases.hold(namespace);
    try {
      const result = job(hold, controller.signal);
      this.#running.set(controller, result);
      return await result;
    } catch (error) {
      hold.release();
      void this.#collector.collect();
      throw controller.signal.aborted ? controller.signal.reason : error;
    } finally {
      hold.release();
      this.#running.delete(controller);
      outer?.removeEventListener('abort', cancel);
    }
  }

  /** Cancels every job, and resolves once they have ended. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const controller of this.#running.keys()) controller.abort(shuttingDown());
    await Promise.allSettled(this.#running.values());
  }
}
