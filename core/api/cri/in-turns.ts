import { setImmediate } from 'node:timers/promises';

/** Reads items one by one and lets other calls in between, so that a long list does not hold the event loop. */
export async function inTurns<T, U>(
  items: T[],
  signal: AbortSignal,
  read: (item: T) => U | Promise<U>,
): Promise<U[]> {
  const results: U[] = [];
  for (const item of items) {
    signal.throwIfAborted();
    results.push(await read(item));
    await setImmediate();
  }
  return results;
}
