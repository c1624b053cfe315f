// The one module that performs mounts; all others only describe them.
import { closeSync, mkdirSync, openSync, realpathSync, statSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import { cFunction, check, O_PATH } from './libc.ts';
import { attachLoopDevice } from './loop-device.ts';
import {
  type MountOptions,
  MS_BIND,
  MS_RDONLY,
  MS_REC,
  MS_REMOUNT,
  MS_SLAVE,
  parseMountOptions,
} from './mount-options.ts';
import { fitOverlayOptions, MOUNT_DATA_LIMIT } from './overlay-options.ts';
import { resolveInRoot } from './resolve-in-root.ts';
import { mount, unmountAll, unmountTop } from './unmount.ts';

export { unmountAll };

export interface Mount {
  type: string;
  source: string;
  /** Relative to the root; the root itself when absent. */
  target?: string;
  /** As in fstab, one option an item. Paths in them are not escaped. */
  options: string[];
}

/** These mount faster than a trip to the thread pool. */
const INSTANT_TYPES = ['overlay', 'tmpfs', 'proc', 'sysfs', 'mqueue', 'devpts'];

const statvfs = cFunction('int statvfs(const char *path, void *result)');
const STATVFS = { size: 112, flags: 72 };
/** ro, nosuid, nodev and noexec, which statvfs and mount number alike. */
const RESTRICTIONS = 0b1111;

/** A bind ignores its flags until it is remounted, and a remount drops any restriction left unsaid. */
function restrictBind(point: string, flags: number): void {
  const status = Buffer.alloc(STATVFS.size);
  check(statvfs(point, status), 'statvfs', point);
  const inherited = status.readUInt32LE(STATVFS.flags) & RESTRICTIONS;
  check(mount(null, point, null, MS_REMOUNT | MS_BIND | flags | inherited, null), 'mount', point);
}

function finish(point: string, { flags, propagation }: MountOptions): void {
  const isBind = (flags & MS_BIND) !== 0;
  const restrictions = flags & ~(MS_BIND | MS_REC);
  if (isBind && restrictions) restrictBind(point, restrictions);
  // Unless asked otherwise, what is later mounted inside a bind must not show up at its source.
  const changes = isBind && propagation.length === 0 ? [MS_SLAVE | MS_REC] : propagation;
  for (const change of changes) check(mount(null, point, null, change, null), 'mount', point);
}

async function attach({ type, source }: Mount, point: string, options: MountOptions): Promise<void> {
  const held: number[] = [];
  const alias = (folder: string): string => {
    held.push(openSync(folder, O_PATH));
    return `/proc/self/fd/${held.at(-1)}`;
  };
  try {
    const data = (type === 'overlay' ? fitOverlayOptions(options.data, alias) : options.data).join(',');
    if (Buffer.byteLength(data) > MOUNT_DATA_LIMIT) {
      const advice = type === 'overlay' ? 'use an image with fewer layers' : 'shorten them';
      throw new DavitError('InvalidArgument', `the options pass ${MOUNT_DATA_LIMIT} bytes; ${advice}`);
    }
    const loop = options.loop ? await attachLoopDevice(source, (options.flags & MS_RDONLY) !== 0) : undefined;
    if (loop) held.push(loop.fd);
    const args = [loop?.path ?? source, point, type, options.flags, data];
    if (options.flags & MS_BIND || INSTANT_TYPES.includes(type)) check(mount(...args), 'mount', point);
    else await mount.offThread(point, ...args);
  } finally {
    for (const fd of held) closeSync(fd);
  }
}

/** Finds the target, making it if need be. Links are followed as if `root` were `/`. */
function prepareTarget(root: string, target: string, isFile: boolean): string {
  const existing = resolveInRoot(root, target);
  if (existing) return existing;
  const point = join(prepareTarget(root, dirname(target), false), basename(target));
  // Both calls refuse a dangling link, which could lead out of the root.
  if (isFile) closeSync(openSync(point, 'wx'));
  else mkdirSync(point);
  return point;
}

/** Mounts in order, all or nothing. `root` must exist; targets inside it are made as needed. */
export async function mountAll(mounts: Mount[], root: string): Promise<void> {
  const realRoot = realpathSync.native(root);
  const mounted: string[] = [];
  for (const each of mounts) {
    try {
      const options = parseMountOptions(each.type === 'bind' ? ['bind', ...each.options] : each.options);
      const isFile = (options.flags & MS_BIND) !== 0 && !statSync(each.source).isDirectory();
      const point = each.target ? prepareTarget(realRoot, join('/', each.target), isFile) : realRoot;
      await attach(each, point, options);
      if (!(options.flags & MS_REMOUNT)) mounted.push(point);
      finish(point, options);
    } catch (error) {
      for (const point of mounted.reverse()) await unmountTop(point);
      // A disk image's options are a user's, and the kernel answers a wrong one with a bare EINVAL.
      const options = each.options.includes('loop') ? ` with ${each.options.join(',')}` : '';
      if (error instanceof Error)
        error.message += ` (${each.type} from ${JSON.stringify(each.source)}${options})`;
      throw error;
    }
  }
}

/** Runs `work` on the mounts, at a folder under `tempParent` that lasts only as long. */
export async function withMounts<T>(
  mounts: Mount[],
  tempParent: string,
  work: (root: string) => Promise<T>,
): Promise<T> {
  mkdirSync(tempParent, { recursive: true, mode: 0o700 });
  const root = await mkdtemp(join(tempParent, 'mount-'));
  try {
    await mountAll(mounts, root);
    return await work(root);
  } finally {
    await unmountAll(root);
    await rm(root, { recursive: true, force: true });
  }
}
