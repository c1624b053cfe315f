import type { TraceStep } from '../host/contract.ts';
import type { Container } from './container/container.ts';
import { withOldValues } from './container/trace.ts';
import type { Standalone, StandaloneRequest } from './standalone.ts';

/** What a plugin asked to have done to another container. */
export interface Withheld {
  container: Container;
  update?: TraceStep;
  eviction?: string;
}

export interface DryRun {
  /** Already removed. */
  container: Container;
  withheld: Withheld[];
}

/** Takes a workload through its create hooks and removes it, keeping other containers as they are. */
export class DryRuns {
  readonly #standalone: Standalone;
  /** Those under way, by their pod's uid, which is known before the pod is made. */
  readonly #open = new Map<string | undefined, Withheld[]>();

  constructor(standalone: Standalone) {
    this.#standalone = standalone;
  }

  async run(request: StandaloneRequest): Promise<DryRun> {
    const uid = request.pod.metadata?.uid;
    const noted: Withheld[] = [];
    this.#open.set(uid, noted);
    try {
      const container = await this.#standalone.create({ ...request, autoRemove: true, dryRun: true });
      // What follows only takes these back.
      const withheld = [...noted];
      await this.#standalone.remove(container);
      return { container, withheld };
    } finally {
      this.#open.delete(uid);
    }
  }

  /** True if the cause is a dry run's container, in which case this is noted and must not be done. */
  withholds({ container, update, eviction }: Withheld, cause?: Container): boolean {
    if (!cause || cause.pod === container.pod) return false;
    const noted = this.#open.get(cause.pod.config.metadata?.uid);
    noted?.push({ container, eviction, update: update && withOldValues(container.record, update) });
    return noted !== undefined;
  }
}
