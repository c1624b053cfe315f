import { DavitError } from './errors.ts';

/** Events that one subscriber may have waiting before it is cut off. */
const BACKLOG_LIMIT = 4096;

/** Fans events out. Publishing never waits, so a stalled subscriber stalls nobody else. */
export class Broadcast<T> {
  readonly #listeners = new Set<(event: T) => void>();

  publish(event: T): void {
    for (const listener of this.#listeners) listener(event);
  }

  /**
   * Yields events from the moment of this call until `signal` aborts. `select` runs as each is published,
   * and drops it by returning undefined. A subscriber that falls too far behind gets ResourceExhausted.
   */
  subscribe<U>(signal: AbortSignal, select: (event: T) => U | undefined): AsyncGenerator<U> {
    let backlog: U[] = [];
    let overflowed = false;
    let wake = (): void => {};
    const leave = (): void => {
      this.#listeners.delete(listener);
      signal.removeEventListener('abort', leave);
      backlog = [];
      wake();
    };
    const listener = (event: T): void => {
      const selected = select(event);
      if (selected === undefined) return;
      overflowed = backlog.push(selected) > BACKLOG_LIMIT;
      if (overflowed) leave();
      else wake();
    };
    if (!signal.aborted) {
      this.#listeners.add(listener);
      signal.addEventListener('abort', leave);
    }
    return (async function* () {
      try {
        while (!signal.aborted) {
          if (overflowed) {
            throw new DavitError('ResourceExhausted', `fell ${BACKLOG_LIMIT} events behind; subscribe again`);
          }
          // Taking the whole array lets its memory go after a burst.
          if (backlog.length > 0) yield* backlog.splice(0);
          else
            await new Promise<void>((resolve) => {
              wake = resolve;
            });
        }
      } finally {
        leave();
      }
    })();
  }
}
