import { DavitError } from './errors.ts';

/** Events that one subscriber may have waiting before it is cut off. */
const BACKLOG_LIMIT = 4096;

interface Link<T> {
  event: T;
  next?: Link<T>;
}

/** Linked, so that it holds memory only for the events that still wait. */
class Backlog<T> {
  length = 0;
  #first: Link<T> | undefined;
  #last: Link<T> | undefined;

  push(event: T): void {
    const link = { event };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#last = link;
    this.length++;
  }

  /** Only while `length` is above zero. */
  take(): T {
    const { event, next } = this.#first as Link<T>;
    this.#first = next;
    if (--this.length === 0) this.#last = undefined;
    return event;
  }
}

/** Fans events out. Publishing never waits and never throws, so one subscriber cannot harm another. */
export class Broadcast<T> {
  readonly #listeners = new Set<(event: T) => void>();

  publish(event: T): void {
    for (const listener of this.#listeners) listener(event);
  }

  /** Calls `listener`, which must not throw, with every event from now on. */
  listen(listener: (event: T) => void): void {
    this.#listeners.add(listener);
  }

  /**
   * Yields events from the moment of this call until `signal` aborts. `select` runs as each is published,
   * and drops it by returning undefined. A subscriber that falls too far behind gets ResourceExhausted.
   */
  subscribe<U>(signal: AbortSignal, select: (event: T) => U | undefined): AsyncGenerator<U> {
    let backlog = new Backlog<U>();
    let failure: unknown;
    let wake = (): void => {};
    const leave = (): void => {
      this.#listeners.delete(listener);
      signal.removeEventListener('abort', leave);
      backlog = new Backlog();
      wake();
    };
    const listener = (event: T): void => {
      try {
        const selected = select(event);
        if (selected === undefined) return;
        if (backlog.length === BACKLOG_LIMIT) {
          throw new DavitError('ResourceExhausted', `fell ${BACKLOG_LIMIT} events behind; subscribe again`);
        }
        backlog.push(selected);
        wake();
      } catch (error) {
        failure = error;
        leave();
      }
    };
    if (!signal.aborted) {
      this.#listeners.add(listener);
      signal.addEventListener('abort', leave);
    }
    return (async function* () {
      try {
        while (!signal.aborted) {
          if (failure) throw failure;
          if (backlog.length > 0) yield backlog.take();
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
