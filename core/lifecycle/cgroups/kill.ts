import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, unlessErrno } from '../../base/errors.ts';
import { cgroupFolders, cgroupTree } from './files.ts';

const RETRY_DELAYS_MS = [1, 4, 15, 50, 150, 400, 1000, 1000, 2000];
/** A missing file, a removed cgroup, an ended process, and a threaded cgroup, whose parent lists its members. */
const NOTHING_THERE = ['ENOENT', 'ENODEV', 'ESRCH', 'ENOTSUP'];

const ifThere = <T>(operation: () => T): T | undefined => unlessErrno(NOTHING_THERE, operation);

function writeToAll(folders: string[], file: string, value: string): void {
  for (const folder of folders) {
    const fd = ifThere(() => openSync(join(folder, file), constants.O_WRONLY));
    if (fd === undefined) continue;
    try {
      ifThere(() => writeSync(fd, value));
    } finally {
      closeSync(fd);
    }
  }
}

function members(folders: string[]): Set<number> {
  const lists = folders.map(
    (folder) => ifThere(() => readFileSync(join(folder, 'cgroup.procs'), 'latin1')) ?? '',
  );
  // A process outside our pid namespace is listed as 0, which to kill(2) means our own group.
  return new Set(lists.flatMap((list) => list.split('\n').map(Number)).filter((pid) => pid > 0));
}

/** The processes in a cgroup and its children. */
export function cgroupMembers(path: string): number[] {
  return [...members(cgroupFolders(path).flatMap(cgroupTree))];
}

/** Kills every process in a cgroup and its children, paused ones too, and waits until none is left. Repeatable. */
export async function killCgroup(path: string): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    const folders = cgroupFolders(path).flatMap(cgroupTree);
    if (members(folders).size === 0) return;
    const delay = RETRY_DELAYS_MS[attempt];
    if (!delay)
      throw new DavitError(
        'DeadlineExceeded',
        `processes in cgroup ${path} outlive SIGKILL; look for hung I/O`,
      );
    writeToAll(folders, 'cgroup.kill', '1');
    // On v1, freezing keeps them from forking meanwhile, and they die only once thawed.
    writeToAll(folders, 'freezer.state', 'FROZEN');
    try {
      for (const pid of members(folders)) ifThere(() => process.kill(pid, 'SIGKILL'));
    } finally {
      writeToAll(folders, 'freezer.state', 'THAWED');
    }
    await sleep(delay);
  }
}
