// Mounts whose files appear under a user namespace's ids. Nothing is copied.
import { chownSync, closeSync, mkdirSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, errnoOf } from '../base/errors.ts';
import { cFunction, check, closeFd } from './libc.ts';
import { type Mount, mountAll, unmountAll } from './mount.ts';
import { MS_PRIVATE } from './mount-options.ts';
import { attachClone, cloneMount } from './mount-tree.ts';

export interface IdmapOptions {
  /** The path of a pinned user namespace. */
  userNamespace: string;
  /** Layers are mounted under this folder for a moment. After a crash, call `unmountAll` on it. */
  stagingDir: string;
}

// The same number on x64 and arm64.
const SYS_MOUNT_SETATTR = 442;
const mountSetattr = cFunction(
  'long syscall(long number, long tree, const char *path, long flags, void *attributes, long size)',
);

const AT_EMPTY_PATH = 0x1000;
const MOUNT_ATTR_IDMAP = 0x100000n;
const MOUNT_ATTR = { size: 32, set: 0, propagation: 16, userNamespace: 24 };

function bindIdmapped(source: string, target: string, userNamespaceFd: number): void {
  const attributes = Buffer.alloc(MOUNT_ATTR.size);
  attributes.writeBigUInt64LE(MOUNT_ATTR_IDMAP, MOUNT_ATTR.set);
  attributes.writeBigUInt64LE(BigInt(MS_PRIVATE), MOUNT_ATTR.propagation);
  attributes.writeBigUInt64LE(BigInt(userNamespaceFd), MOUNT_ATTR.userNamespace);
  const tree = cloneMount(source);
  try {
    const mapped = mountSetattr(SYS_MOUNT_SETATTR, tree, '', AT_EMPTY_PATH, attributes, MOUNT_ATTR.size);
    check(mapped, 'mount_setattr', source);
    attachClone(tree, target);
  } catch (cause) {
    if (errnoOf(cause) !== 'EINVAL') throw cause;
    const problem = `a user namespace needs id-mapped mounts, which the file system of ${source} lacks`;
    throw new DavitError('FailedPrecondition', problem, { cause });
  } finally {
    closeFd(tree);
  }
}

/** An overlay cannot be id-mapped, but its lower layers can. Its upper layer then holds host ids. */
function withIdmappedLayers(overlay: Mount, stagingDir: string, userNamespaceFd: number): Mount {
  const valueFor = (key: string): string | undefined =>
    overlay.options.findLast((option) => option.startsWith(`${key}=`))?.slice(key.length + 1);
  const layers = (valueFor('lowerdir') ?? '').split(/:(?=\/)/).map((layer, index) => {
    const alias = join(stagingDir, String(index));
    mkdirSync(alias, { recursive: true, mode: 0o700 });
    bindIdmapped(layer, alias, userNamespaceFd);
    return alias;
  });
  const upper = valueFor('upperdir');
  if (upper && layers[0]) {
    const { uid, gid } = statSync(layers[0]);
    chownSync(upper, uid, gid);
  }
  const others = overlay.options.filter((option) => !option.startsWith('lowerdir='));
  return { ...overlay, options: [...others, `lowerdir=${layers.join(':')}`] };
}

/** As `mountAll`, for a snapshot's mounts. After a failure, call `unmountAll` on `root`. */
export async function mountIdmapped(mounts: Mount[], root: string, options: IdmapOptions): Promise<void> {
  const [only, ...more] = mounts;
  if (!only || more.length > 0) {
    throw new DavitError('Unimplemented', 'a user namespace needs a snapshot that is a single mount');
  }
  const userNamespaceFd = openSync(options.userNamespace, 'r');
  try {
    if (only.type === 'overlay') {
      await mountAll([withIdmappedLayers(only, options.stagingDir, userNamespaceFd)], root);
    } else {
      await mountAll(mounts, root);
      bindIdmapped(root, root, userNamespaceFd);
    }
  } finally {
    closeSync(userNamespaceFd);
    await unmountAll(options.stagingDir);
  }
}
