import { mkdirSync } from 'node:fs';
import type { Logger } from '../../base/log.ts';
import type { Paths } from '../../base/paths.ts';
import { configFolders } from './folders.ts';

/** Lets a copy or an editor's save finish first. */
const QUIET_MS = 100;

/** Calls `changed` after any change to a plugin's files. Returns what ends the watch. */
export async function watchFolders(
  paths: Paths,
  log: Logger,
  changed: () => void,
): Promise<() => Promise<void>> {
  const report = (err: unknown): void =>
    log.warn({ err }, 'cannot watch a plugin folder; its changes take effect at the next workload');
  // A folder whose parent is missing too cannot be watched for.
  for (const folder of [...paths.nriBinDirs, ...Object.values(configFolders(paths))]) {
    try {
      mkdirSync(folder, { recursive: true, mode: 0o755 });
    } catch (error) {
      report(error);
    }
  }
  const { watch } = await import('chokidar');
  let timer: NodeJS.Timeout | undefined;
  const soon = (): void => {
    clearTimeout(timer);
    timer = setTimeout(changed, QUIET_MS);
  };
  // Raw events include a change of mode, which chokidar's own leave out.
  const watcher = watch([...paths.nriBinDirs, paths.nriConfigDir], { ignoreInitial: true, depth: 1 })
    .on('all', soon)
    .on('raw', soon)
    .on('ready', soon)
    .on('error', report);
  return async () => {
    await watcher.close();
    clearTimeout(timer);
  };
}
