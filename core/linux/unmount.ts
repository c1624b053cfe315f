import { existsSync, opendirSync, realpathSync } from 'node:fs';
import { errnoOf, unlessMissing } from '../base/errors.ts';
import { type CFunction, cFunction, check } from './libc.ts';
import { MS_PRIVATE, MS_REC } from './mount-options.ts';
import { mountTable } from './mount-table.ts';

const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;
const NOT_MOUNTED = ['EINVAL', 'ENOENT', 'ENOTDIR'];

export const mount: CFunction = cFunction(
  'int mount(const char *source, const char *target, const char *type, unsigned long flags, const char *data)',
);
const umount = cFunction('int umount2(const char *target, int flags)');

/** Removes the top mount at `path` with all mounts inside it. False when there was none. */
export async function unmountTop(path: string): Promise<boolean> {
  try {
    await umount.offThread(path, path, UMOUNT_NOFOLLOW).catch((error: unknown) => {
      if (errnoOf(error) !== 'EBUSY') throw error;
      // Or the unmounts inside a recursive bind would propagate to the folder it was bound from.
      check(mount(null, path, null, MS_PRIVATE | MS_REC, null), 'mount', path);
      return umount.offThread(path, path, UMOUNT_NOFOLLOW | MNT_DETACH);
    });
    return true;
  } catch (error) {
    if (NOT_MOUNTED.includes(errnoOf(error) ?? '')) return false;
    throw error;
  }
}

async function unmountStack(path: string): Promise<void> {
  while (await unmountTop(path));
}

function hasEntries(path: string): boolean {
  try {
    const folder = opendirSync(path, { bufferSize: 1 });
    const first = folder.readSync();
    folder.closeSync();
    return first !== null;
  } catch (error) {
    if (NOT_MOUNTED.includes(errnoOf(error) ?? '')) return false;
    throw error;
  }
}

function mountPointsBelow(root: string): string[] {
  return mountTable()
    .map(({ point }) => point)
    .filter((point) => point.startsWith(`${root}/`));
}

/** Leaves nothing mounted at or below `root`. A mount still in use is detached. Repeatable. */
export async function unmountAll(root: string): Promise<void> {
  // Most calls find nothing, and an exception is a costly way to learn that.
  const path = existsSync(root) && unlessMissing(() => realpathSync.native(root));
  if (!path) return;
  await unmountStack(path);
  // An empty folder has no mount point in it, which spares reading the node's whole mount table.
  if (!hasEntries(path)) return;
  // Parents sort first, so that each tree is cut off from its peers as a whole.
  for (const point of mountPointsBelow(path).sort()) await unmountStack(point);
}

/** Detaches a mount with none inside it, for a rollback that cannot wait. */
export function unmountNow(path: string): void {
  check(umount(path, UMOUNT_NOFOLLOW | MNT_DETACH), 'umount2', path);
}
