// An image's users and groups.
import { lstatSync, readFileSync } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { mountAll, unmountAll } from '../../linux/mount.ts';
import { resolveInRoot } from '../../linux/resolve-in-root.ts';
import type { SpecInput } from './build.ts';

export interface Accounts {
  users: { name: string; uid: number; gid: number }[];
  groups: { name: string; gid: number; members: string[] }[];
}

const FILE_LIMIT = 10 * 1024 * 1024;
const CACHED_IMAGES = 64;

/** By image id, so that only an image's first container pays for a mount. */
const cache = new Map<string, Accounts>();

function rows(root: string, file: string): string[][] {
  const path = resolveInRoot(root, file);
  const stats = path === undefined ? undefined : lstatSync(path);
  if (!path || !stats?.isFile()) return [];
  if (stats.size > FILE_LIMIT)
    throw new DavitError('InvalidArgument', `the image's ${file} is over ${FILE_LIMIT} bytes`);
  return readFileSync(path, 'utf8')
    .split('\n')
    .map((line) => line.trim().split(':'))
    .filter(([name, , id = '']) => !name?.startsWith('#') && /^\d+$/.test(id));
}

export function readAccounts(root: string): Accounts {
  return {
    users: rows(root, '/etc/passwd').map(([name = '', , uid, gid]) => ({
      name,
      uid: Number(uid),
      gid: Number(gid) || 0,
    })),
    groups: rows(root, '/etc/group').map(([name = '', , gid, members = '']) => ({
      name,
      gid: Number(gid),
      members: members.split(','),
    })),
  };
}

export async function accountsOf({ container, image, rootfs }: SpecInput): Promise<Accounts> {
  let accounts = cache.get(image.id);
  if (!accounts) {
    await mountAll(rootfs, container.rootfsDir);
    try {
      accounts = readAccounts(container.rootfsDir);
    } finally {
      await unmountAll(container.rootfsDir);
    }
    if (cache.size >= CACHED_IMAGES) cache.clear();
    cache.set(image.id, accounts);
  }
  return accounts;
}
