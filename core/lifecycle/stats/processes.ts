import { readlinkSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { cgroupTree } from '../cgroups/files.ts';
import type { Cgroup, Reading } from './cgroup.ts';
import { count, ifReadable, readKernelFile, rows } from './kernel-files.ts';

const LINKS_PER_TURN = 512;

/** The ids of the processes in a cgroup and below it. */
export function processesIn(cgroup: Cgroup): string[] {
  const folders = ifReadable(() => cgroupTree(cgroup.folder('pids'))) ?? [];
  return [...new Set(folders.flatMap((folder) => rows(readKernelFile(join(folder, 'cgroup.procs'))).flat()))];
}

export async function countDescriptors(pids: string[]): Promise<{ all: number; sockets: number }> {
  const found = { all: 0, sockets: 0 };
  for (const pid of pids) {
    // It may have ended since it was listed.
    for (const fd of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
      try {
        if (readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith('socket:')) found.sockets++;
      } catch {
        // Closed by now, or a path too long to show.
      }
      if (++found.all % LINKS_PER_TURN === 0) await setImmediate();
    }
  }
  return found;
}

export function openFilesLimit(pid: number): Reading {
  return count(readKernelFile(`/proc/${pid}/limits`)?.match(/^Max open files +(\d+)/m)?.[1]);
}
