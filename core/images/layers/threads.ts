import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { type Code, DavitError } from '../../base/errors.ts';
import { distPath } from '../../base/package.ts';
import type { Jobs } from './jobs.ts';

export interface Request {
  name: keyof Jobs;
  input: unknown;
  /** Shared memory, because a busy thread reads no messages. */
  canceled: Int32Array;
}

export type Reply = { result: unknown } | { code: Code; message: string };

const THREAD_LIMIT = Math.min(Math.max(availableParallelism(), 2), 4);
/** Long enough to span the steps of a pull; then the thread's memory goes back. */
const IDLE_MS = 1000;

const idle = new Map<Worker, NodeJS.Timeout>();
const waiting = new Set<() => void>();
let busy = 0;

/** Runs a job on a layer thread, in order of arrival. Once it settles, the job writes no more. */
export async function runJob<Name extends keyof Jobs>(
  name: Name,
  input: Parameters<Jobs[Name]>[0],
  signal?: AbortSignal,
): Promise<Awaited<ReturnType<Jobs[Name]>>> {
  await takeTurn(signal);
  const canceled = new Int32Array(new SharedArrayBuffer(4));
  const cancel = (): number => Atomics.store(canceled, 0, 1);
  signal?.addEventListener('abort', cancel);
  try {
    signal?.throwIfAborted();
    const worker = takeWorker();
    worker.postMessage({ name, input, canceled } satisfies Request);
    // If the thread crashes this rejects, and the thread is not used again.
    const [reply] = (await once(worker, 'message')) as [Reply];
    rest(worker);
    signal?.throwIfAborted();
    if ('code' in reply) throw new DavitError(reply.code, reply.message);
    return reply.result as Awaited<ReturnType<Jobs[Name]>>;
  } finally {
    signal?.removeEventListener('abort', cancel);
    const [next] = waiting;
    if (next) next();
    else busy--;
  }
}

async function takeTurn(signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted();
  if (busy < THREAD_LIMIT) {
    busy++;
    return;
  }
  await new Promise<void>((resolve, reject) => {
    const start = (): void => {
      waiting.delete(start);
      signal?.removeEventListener('abort', leave);
      resolve();
    };
    const leave = (): void => {
      waiting.delete(start);
      reject(signal?.reason);
    };
    waiting.add(start);
    signal?.addEventListener('abort', leave, { once: true });
  });
}

function takeWorker(): Worker {
  for (const [worker, timer] of idle) {
    idle.delete(worker);
    clearTimeout(timer);
    worker.ref();
    return worker;
  }
  const resourceLimits = { maxYoungGenerationSizeMb: 8 };
  // Tracking would warn about the pipes that the thread opens through the C library.
  const options = { execArgv: [], resourceLimits, trackUnmanagedFds: false };
  const worker = new Worker(distPath('workers/layer.js'), options);
  return worker.on('error', () => idle.delete(worker));
}

function rest(worker: Worker): void {
  const end = (): void => {
    idle.delete(worker);
    void worker.terminate();
  };
  idle.set(worker, setTimeout(end, IDLE_MS).unref());
  worker.unref();
}
