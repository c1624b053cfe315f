// The files that define plugins, and a cheap way to tell that one has changed.
import { existsSync, lstatSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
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

/** Half a second in all. */
const RETURN = { looks: 25, everyMs: 20 };

/** A name that its folder lists, and that leads nowhere, is a broken link. It is kept, to be reported. */
function entryOf(folder: string, name: string, wasListed = false): FileEntry[] {
  const path = `${folder}/${name}`;
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats)
      return wasListed && lstatSync(path, { throwIfNoEntry: false }) ? [{ name, path, stamp: path }] : [];
    if (stats.isDirectory()) return [];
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
    .flatMap((name) => entryOf(folder, name, true));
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
function listFiles(paths: Paths): Listing {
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

function textPaths({ configs, manifests, stdinLists }: Listing): string[] {
  return [...configs, ...manifests, ...stdinLists].map(({ path }) => path);
}

/**
 * Lists the files once each text file of `earlier` is there, or has stayed away for a moment.
 * vim and `install` take a file away before they write the new one, and a workload must not slip through then.
 */
export async function listAfterSaves(paths: Paths, earlier: Listing | undefined): Promise<Listing> {
  let listing = listFiles(paths);
  if (!earlier || listing.stamp === earlier.stamp) return listing;
  const looksLeft = new Map(textPaths(earlier).map((path) => [path, RETURN.looks]));
  for (;;) {
    const present = new Set(textPaths(listing));
    const awaited = [...looksLeft].filter(([path, looks]) => looks > 0 && !present.has(path));
    if (awaited.length === 0) return listing;
    for (const [path, looks] of awaited) looksLeft.set(path, looks - 1);
    await setTimeout(RETURN.everyMs);
    listing = listFiles(paths);
  }
}
