import { existsSync, mkdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { FSWatcher } from 'chokidar';
import type { Logger } from '../../base/log.ts';
import type { Paths } from '../../base/paths.ts';
import { configFolders } from './folders.ts';

/** Lets a copy or an editor's save finish first. */
const QUIET_MS = 100;

function nearestExisting(folder: string): string {
  return existsSync(folder) ? folder : nearestExisting(dirname(folder));
}

/** Differs for a folder that was removed and made again, even on the same inode. */
function identityOf(folder: string): string {
  const stats = statSync(folder, { throwIfNoEntry: false });
  return `${folder} ${stats?.ino} ${stats?.birthtimeMs}`;
}

/** Calls `changed` after any change to a plugin's files. Returns what ends the watch. */
export async function watchFolders(
  paths: Paths,
  log: Logger,
  changed: () => void,
): Promise<() => Promise<void>> {
  const report = (err: unknown): void =>
    log.warn({ err }, 'cannot watch a plugin folder; its changes take effect at the next workload');
  const folders = [...paths.nriBinDirs, paths.nriConfigDir, ...Object.values(configFolders(paths))];
  for (const folder of folders) {
    try {
      mkdirSync(folder, { recursive: true, mode: 0o755 });
    } catch (error) {
      report(error);
    }
  }
  const { watch } = await import('chokidar');
  let watcher: FSWatcher | undefined;
  let watched = '';
  let timer: NodeJS.Timeout | undefined;

  const soon = (): void => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      follow().catch(report);
      changed();
    }, QUIET_MS);
  };
  // A watch ends with its folder, so it is set up anew; for a missing folder, on the nearest parent.
  const follow = async (): Promise<void> => {
    const roots = [...new Set(folders.map(nearestExisting))];
    const identity = roots.map(identityOf).join('\n');
    if (identity === watched) return;
    watched = identity;
    const closing = watcher?.close();
    const ignored = (path: string): boolean => !roots.includes(path) && !folders.includes(dirname(path));
    // Raw events include a change of mode, which chokidar's own leave out.
    watcher = watch(roots, { ignoreInitial: true, depth: 0, ignored })
      .on('all', soon)
      .on('raw', soon)
      .on('ready', soon)
      .on('error', report);
    await closing;
  };
  await follow();
  return async () => {
    await watcher?.close();
    clearTimeout(timer);
  };
}
