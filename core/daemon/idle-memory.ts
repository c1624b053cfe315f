// After busy times V8 keeps its grown heap and glibc what was freed, together some tens of megabytes.
import { cFunction } from '../linux/libc.ts';

const CHECK_MS = 1000;
/** Below this share of the time, the event loop counts as idle. A kubelet's polling stays under it. */
const IDLE_UTILIZATION = 0.03;
const WORTHWHILE_BYTES = 8 << 20;
/** Bounds the cost where regular work regrows the heap each time. */
const REST_MS = 3000;

const mallocTrim = cFunction('int malloc_trim(size_t pad)');

/** Unlike `gc()`, this also shrinks the heap, and needs no V8 flag; a changed flag would void all bytecode. */
async function collectAllGarbage(): Promise<void> {
  const { Session } = await import('node:inspector');
  // Within this process: no port is opened.
  const session = new Session();
  session.connect();
  await new Promise((resolve) => session.post('HeapProfiler.collectGarbage', resolve));
  // Disconnecting from inside the answer would deadlock.
  setImmediate(() => session.disconnect());
}

/** Gives memory back whenever the process has grown and then gone idle. That pauses the event loop briefly. */
export function releaseMemoryWhenIdle(): void {
  if (!process.features.inspector) return;
  let settledBytes = 0;
  let since = performance.eventLoopUtilization();
  const checkIn = (ms: number): void => {
    since = performance.eventLoopUtilization();
    setTimeout(check, ms).unref();
  };
  async function check(): Promise<void> {
    const idle = performance.eventLoopUtilization(since).utilization < IDLE_UTILIZATION;
    if (!idle || process.memoryUsage.rss() < settledBytes + WORTHWHILE_BYTES) return checkIn(CHECK_MS);
    await collectAllGarbage();
    await mallocTrim.offThread('', 0);
    settledBytes = process.memoryUsage.rss();
    setTimeout(checkIn, REST_MS, CHECK_MS).unref();
  }
  checkIn(CHECK_MS);
}
