import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { cFunction } from '../linux/libc.ts';

/** V8 frees dead buffers on another thread, a little after it finds them. */
const SWEEP_MS = 200;

/**
 * Gives a finished pull's buffers back to the system. An idle process would keep them, some 50 MB: V8 sees
 * no reason to collect, and glibc keeps what is freed. Pauses the event loop for about 15 ms.
 */
export async function reclaimMemory(): Promise<void> {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  // While a flag is changed, V8 refuses cached code, and each new thread compiles all of node again.
  setFlagsFromString('--no-expose-gc');
  collect();
  await sleep(SWEEP_MS, undefined, { ref: false });
  await cFunction('int malloc_trim(size_t pad)').offThread('', 0);
}
