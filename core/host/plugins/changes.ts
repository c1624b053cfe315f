/** Lets callers wait for some state to change, and then look at it again. */
export class Changes {
  readonly #waiters = new Set<() => void>();

  announce(): void {
    for (const wake of this.#waiters) wake();
  }

  /** Resolves at the next announcement, or at `deadline` on the clock of `performance.now()`. */
  next(deadline?: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer =
        deadline === undefined ? undefined : setTimeout(wake, Math.max(0, deadline - performance.now()));
      this.#waiters.add(wake);
    });
  }
}
