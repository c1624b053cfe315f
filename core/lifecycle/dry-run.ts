import { AsyncLocalStorage } from 'node:async_hooks';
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

interface Scope {
  request: StandaloneRequest;
  withheld: Withheld[];
}

/** The hooks whose replies can change other containers, of those that a dry run calls. */
const REPLIES = ['CreateContainer', 'StopContainer'];

/** Takes a workload through its create hooks and removes it, keeping other containers as they are. */
export class DryRuns {
  readonly #standalone: Standalone;
  /** The host does not say on whose behalf it updates a container, so the asynchronous context does. */
  readonly #current = new AsyncLocalStorage<Scope>();
  readonly #open = new Set<Scope>();

  constructor(standalone: Standalone) {
    this.#standalone = standalone;
  }

  async run(request: StandaloneRequest): Promise<DryRun> {
    const scope: Scope = { request, withheld: [] };
    this.#open.add(scope);
    try {
      return await this.#current.run(scope, async () => {
        const container = await this.#standalone.create({ ...request, autoRemove: true, dryRun: true });
        // What follows only takes these back.
        const withheld = [...scope.withheld];
        await this.#standalone.remove(container);
        return { container, withheld };
      });
    } finally {
      this.#open.delete(scope);
      // Tracking slows every promise in the process.
      if (this.#open.size === 0) this.#current.disable();
    }
  }

  /** True if a dry run led to this, in which case it is noted and must not be done. */
  withholds({ container, update, eviction }: Withheld): boolean {
    const scope = this.#current.getStore();
    // A plugin that a dry run started on demand keeps its context, and goes on to act for itself.
    if (!scope || !this.#open.has(scope) || (update && !REPLIES.includes(update.hook))) return false;
    if (container.pod.config.metadata?.uid === scope.request.pod.metadata?.uid) return false;
    scope.withheld.push({ container, eviction, update: update && withOldValues(container.record, update) });
    return true;
  }
}
