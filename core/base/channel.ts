/** Turns pushes into a stream for one reader. Senders that await `send` go at the reader's pace. */
export class Channel<T> implements AsyncIterable<T> {
  readonly #queue: { value: T; taken: () => void }[] = [];
  #ending: { error?: unknown } | undefined;
  #wake = (): void => {};

  /** Resolves once the reader has taken the value or has left. Never rejects. */
  send(value: T): Promise<void> {
    if (this.#ending) return Promise.resolve();
    return new Promise((taken) => {
      this.#queue.push({ value, taken });
      this.#wake();
    });
  }

  /** The reader gets what was sent, then the end or `error`. */
  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#wake();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T, void> {
    try {
      while (this.#queue.length > 0 || !this.#ending) {
        const next = this.#queue.shift();
        next?.taken();
        if (next) yield next.value;
        else {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
      }
      if (this.#ending.error) throw this.#ending.error;
    } finally {
      this.end();
      for (const { taken } of this.#queue.splice(0)) taken();
    }
  }
}

export type Send<T> = (value: T) => Promise<void>;

/** Streams what `work` sends. It runs to its end even if the reader leaves, so it can always clean up. */
export function streamFrom<T>(work: (send: Send<T>) => Promise<void>): AsyncIterable<T> {
  const channel = new Channel<T>();
  work((value) => channel.send(value)).then(
    () => channel.end(),
    (error: unknown) => channel.end(error),
  );
  return channel;
}
