import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import type { Paths } from '../base/paths.ts';
import { tryLockFile } from '../linux/file-lock.ts';

/** Makes this the prefix's only daemon until the process ends, and clears the last one's sockets away. */
export function claimPrefix(paths: Paths): void {
  // Searchable by all, so that a container in a user namespace can reach its own files below.
  for (const folder of [paths.dataDir, paths.stateDir]) {
    mkdirSync(join(folder, '..'), { recursive: true });
    mkdirSync(folder, { recursive: true, mode: 0o711 });
  }
  if (!tryLockFile(join(paths.dataDir, 'daemon.lock'))) {
    throw new DavitError(
      'AlreadyExists',
      `another daemon is using ${paths.dataDir}; stop it, or give this one its own --prefix`,
    );
  }
  for (const socket of [paths.socket, paths.ttrpcSocket]) rmSync(socket, { force: true });
}
