// A running container can swap any part of a subPath for a link at any moment. So the path is opened one
// part at a time, following no link, and the runtime is given a mount of what was opened, never the path.
import { constants } from 'node:fs';
import { chmod, type FileHandle, mkdir, open, realpath, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { DavitError } from 'davit/sdk';
import { bind, unmountUnder } from './kernel-mounts.ts';

const PATH_ONLY = 0o10000000 | constants.O_NOFOLLOW;

const pathOf = ({ fd }: FileHandle): string => `/proc/self/fd/${fd}`;

/** Follows the links of as much of the path as exists. */
async function resolveExisting(path: string): Promise<string> {
  return realpath(path).catch(async (error) => {
    if (error.code !== 'ENOENT') throw error;
    return join(await resolveExisting(dirname(path)), basename(path));
  });
}

async function openOrMake(parent: FileHandle, name: string): Promise<FileHandle> {
  const path = join(pathOf(parent), name);
  const existing = await open(path, PATH_ONLY).catch((error) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (existing) return existing;
  await mkdir(path);
  const made = await open(path, PATH_ONLY | constants.O_DIRECTORY);
  try {
    await chmod(pathOf(made), (await parent.stat()).mode);
    return made;
  } catch (error) {
    await made.close();
    throw error;
  }
}

/** Mounts `subPath` of `volume` at `target`, in place of what was there. Missing folders are made. */
export async function pinSubPath(volume: string, subPath: string, target: string): Promise<void> {
  const leaves = new DavitError(
    'InvalidArgument',
    `subPath ${JSON.stringify(subPath)} leads out of its volume`,
  );
  if (subPath.startsWith('/') || subPath.split('/').includes('..')) throw leaves;
  const root = await realpath(volume);
  const parts = relative(root, await resolveExisting(join(root, subPath))).split('/');
  if (parts.includes('..')) throw leaves;

  let handle = await open(root, PATH_ONLY);
  try {
    for (const part of parts.filter(Boolean)) {
      const parent = handle;
      handle = await openOrMake(parent, part);
      await parent.close();
      if ((await handle.stat()).isSymbolicLink()) throw leaves;
    }
    await unmountUnder(target);
    await rm(target, { recursive: true, force: true });
    await ((await handle.stat()).isDirectory() ? mkdir(target) : writeFile(target, ''));
    await bind(pathOf(handle), target);
  } finally {
    await handle.close();
  }
}
