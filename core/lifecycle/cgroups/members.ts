import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { unlessErrno } from '../../base/errors.ts';
import { cgroupFolders, cgroupTree } from './files.ts';

/** A missing file, a removed cgroup, an ended process, and a threaded cgroup, whose parent lists its members. */
const NOTHING_THERE = ['ENOENT', 'ENODEV', 'ESRCH', 'ENOTSUP'];

/** The processes in a cgroup and its children. */
export function cgroupMembers(path: string): number[] {
  const lists = cgroupFolders(path)
    .flatMap(cgroupTree)
    .map(
      (folder) =>
        unlessErrno(NOTHING_THERE, () => readFileSync(join(folder, 'cgroup.procs'), 'latin1')) ?? '',
    );
  // A process outside our pid namespace is listed as 0, which to kill(2) means our own group.
  return [...new Set(lists.flatMap((list) => list.split('\n').map(Number)).filter((pid) => pid > 0))];
}
