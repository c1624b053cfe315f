import { closeSync, openSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { DavitError, requireFormat, type Snapshotter } from 'davit/sdk';
import { Catalog } from './catalog.ts';
import { type Config, rootOf } from './config.ts';
import { ensureScratch } from './scratch.ts';
import { Blockfile, IMAGE_NAME } from './snapshotter.ts';
import { tryLock } from './syscalls.ts';

/** An image is made before its record and removed after it, so a crash leaves only unrecorded images. */
async function removeUnrecorded(catalog: Catalog): Promise<void> {
  const recorded = new Set(catalog.entries().map(({ image }) => image));
  for (const image of await readdir(catalog.imagesFolder)) {
    if (IMAGE_NAME.test(image) && !recorded.has(image)) await rm(catalog.pathOf({ image }));
  }
}

/** Takes the root folder for the rest of this process's life. */
export async function openBlockfile(config: Config): Promise<Snapshotter> {
  const root = rootOf(config);
  await mkdir(join(root, 'images'), { recursive: true, mode: 0o700 });
  const lock = openSync(join(root, 'lock'), 'a', 0o600);
  try {
    if (!tryLock(lock)) {
      throw new DavitError('Unavailable', `another blockfile is using ${root}; give each its own root_path`);
    }
    requireFormat(root, 1);
    const scratch = await ensureScratch(root, config);
    const catalog = new Catalog(root);
    await removeUnrecorded(catalog);
    return new Blockfile(catalog, scratch, config);
  } catch (error) {
    closeSync(lock);
    throw error;
  }
}
