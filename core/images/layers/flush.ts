import { statSync } from 'node:fs';
import { syncFilesystem } from '../../linux/syncfs.ts';

interface Flush {
  done: Promise<void>;
  hasStarted: boolean;
}

const latestByDevice = new Map<number, Flush>();

/**
 * As `syncFilesystem`, but callers that arrive during a flush share the next one. A flush can take seconds,
 * and one for each layer would hold all the threads that blocking calls such as mount run on.
 */
export function flushLayer(root: string): Promise<void> {
  const device = statSync(root).dev;
  const latest = latestByDevice.get(device);
  if (latest && !latest.hasStarted) return latest.done;
  const start = async (): Promise<void> => {
    flush.hasStarted = true;
    try {
      await syncFilesystem(root);
    } finally {
      if (latestByDevice.get(device) === flush) latestByDevice.delete(device);
    }
  };
  const flush: Flush = { done: (latest?.done ?? Promise.resolve()).then(start, start), hasStarted: false };
  latestByDevice.set(device, flush);
  return flush.done;
}
