import { existsSync, rmdirSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, errnoOf, unlessMissing } from '../../base/errors.ts';
import { cgroupFolders, cgroupTree } from './files.ts';

/** A process counts as a member for a moment after it is killed. */
const RETRY_DELAYS_MS = [1, 4, 15, 50, 150, 400, 1000];

function tryRemove(folder: string): boolean {
  try {
    unlessMissing(() => rmdirSync(folder));
    return true;
  } catch (error) {
    if (errnoOf(error) === 'EBUSY') return false;
    throw error;
  }
}

/** False if the cgroup is nowhere, or holds a process or a child. Off the event loop: a move holds up rmdir. */
export async function removeIdleCgroup(path: string): Promise<boolean> {
  try {
    const folders = cgroupFolders(path).filter((folder) => existsSync(folder));
    for (const folder of folders) await rmdir(folder);
    return folders.length > 0;
  } catch {
    return false;
  }
}

/** Removes a cgroup such as `/davit/POD`, with its children, from every hierarchy. Kills nothing. Repeatable. */
export async function removeCgroup(path: string): Promise<void> {
  if (await removeIdleCgroup(path)) return;
  let folders = cgroupFolders(path).filter((folder) => existsSync(folder));
  for (let attempt = 0; ; attempt++) {
    folders = folders.filter((folder) => !tryRemove(folder) && !cgroupTree(folder).every(tryRemove));
    if (folders.length === 0) return;
    const delay = RETRY_DELAYS_MS[attempt];
    if (!delay)
      throw new DavitError('FailedPrecondition', `${folders[0]} still holds processes; end them and retry`);
    await sleep(delay);
  }
}
