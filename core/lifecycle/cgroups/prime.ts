import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { cgroupFile } from './files.ts';
import { cgroupMode } from './mode.ts';

let underWay = false;

async function moveInPlace(): Promise<void> {
  const [, own] = /^\d+:pids:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8')) ?? [];
  if (own) await writeFile(cgroupFile(own, 'pids', 'cgroup.procs'), '0', { flag: 'r+' });
}

/**
 * The first move of a process between cgroups waits out an RCU grace period, and those soon after it do not.
 * Moving the daemon to where it already is starts that wait while the OCI runtime is still loading.
 */
export function primeCgroupMoves(): void {
  if (underWay || cgroupMode() === 'v2') return;
  underWay = true;
  void moveInPlace()
    // Only time is lost.
    .catch(() => {})
    .finally(() => {
      underWay = false;
    });
}
