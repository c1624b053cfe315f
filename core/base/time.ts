/** Longer delays overflow Node's timers and fire at once. */
export const LONGEST_TIMER_MS: number = 2 ** 31 - 1;

let latest = 0n;

/** Unix time in nanoseconds, to the millisecond. Calls within one millisecond still sort in order. */
export function nowNanos(): bigint {
  const clock = BigInt(Date.now()) * 1_000_000n;
  latest = clock <= latest && latest - clock < 1_000_000n ? latest + 1n : clock;
  return latest;
}

/** Whether `work` settles within `ms`. An abort rejects. */
export function settlesWithin(work: Promise<unknown>, ms: number, signal?: AbortSignal): Promise<boolean> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const finish = (settle: () => void) => (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', aborted);
      settle();
    };
    const settled = finish(() => resolve(true));
    const aborted = finish(() => reject(signal?.reason));
    const timer = setTimeout(
      finish(() => resolve(false)),
      Math.min(ms, LONGEST_TIMER_MS),
    );
    signal?.addEventListener('abort', aborted);
    work.then(settled, settled);
  });
}

/** Waits for a promise, but no longer than the signal allows. */
export function unlessAborted<T>(promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort, { once: true });
    promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}
