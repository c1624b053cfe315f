// The files that define plugins, and a cheap way to tell that one has changed.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';

export interface FileEntry {
  name: string;
  path: string;
  /** Differs after any change to content, mode or owner. */
  stamp: string;
}

export interface Listing {
  executables: FileEntry[];
  configs: FileEntry[];
  manifests: FileEntry[];
  stdinLists: FileEntry[];
  /** Differs after a change to any of them. */
  stamp: string;
}

/** What editors and package managers leave beside a file. */
const LEFTOVER = /^\.|~$|\.(swp|tmp|bak|dpkg-\w+|rpm(new|save))$/;

function entryOf(folder: string, name: string): FileEntry[] {
  const path = `${folder}/${name}`;
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats || stats.isDirectory()) return [];
    return [{ name, path, stamp: `${path} ${stats.ino} ${stats.size} ${stats.ctimeMs} ${stats.mode}` }];
  } catch (error) {
    // Listed all the same, so that whoever opens it reports why it cannot be read.
    return [{ name, path, stamp: `${path} ${errnoOf(error)}` }];
  }
}

function filesIn(folder: string, suffix = ''): FileEntry[] {
  if (!existsSync(`${folder}/`)) return [];
  return readdirSync(folder)
    .filter((name) => name.toLowerCase().endsWith(suffix) && !LEFTOVER.test(name))
    .sort()
    .flatMap((name) => entryOf(folder, name));
}

export function configFolders({
  nriConfigDir,
}: Paths): Record<'configs' | 'manifests' | 'stdinLists', string> {
  return {
    configs: join(nriConfigDir, 'conf.d'),
    manifests: join(nriConfigDir, 'plugins.d'),
    stdinLists: join(nriConfigDir, 'resource.d'),
  };
}

/** Opens no file, so it is cheap enough to run for every workload. */
export function listFiles(paths: Paths): Listing {
  const folders = configFolders(paths);
  const files = {
    executables: paths.nriBinDirs.flatMap((folder) => filesIn(folder)),
    configs: filesIn(folders.configs, '.conf'),
    manifests: filesIn(folders.manifests, '.toml'),
    stdinLists: [...entryOf(paths.nriConfigDir, 'conf.json'), ...filesIn(folders.stdinLists, '.conf')],
  };
  // A folder's mode and owner decide whether its executables are trusted.
  const access = paths.nriBinDirs.map((folder) => {
    const stats = statSync(folder, { throwIfNoEntry: false });
    return `${stats?.mode} ${stats?.uid}`;
  });
  const stamps = Object.values(files).flatMap((entries) => entries.map(({ stamp }) => stamp));
  return { ...files, stamp: [...access, ...stamps].join('\n') };
}
