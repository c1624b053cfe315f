// Giving files a container's SELinux label.
import { lstatSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { DavitError, errnoOf, wrap } from '../../../base/errors.ts';
import type { Mount } from '../../../linux/mount.ts';
import { setXattr } from '../../../linux/xattr.ts';

/** The host's own services would lose their files. */
export const SYSTEM_FOLDER =
  /^\/((boot|dev|etc|home|media|mnt|opt|proc|root|run|srv|sys|tmp|var(\/(lib|log))?)|(usr\/)?(s?bin|lib|lib64)|usr(\/(local|share))?)?$/;
/** Gone meanwhile, or on a file system that has one label for all its files. */
const NOTHING_TO_LABEL = ['ENOENT', 'ENOTSUP', 'EOPNOTSUPP'];
const FILES_PER_TURN = 256;
const SLASH = Buffer.from('/');

/** Labels `path`, which holds no symlink, and all below it. Links are labelled, not followed. */
export async function relabel(path: string, label: string): Promise<void> {
  if (SYSTEM_FOLDER.test(path))
    throw new DavitError(
      'InvalidArgument',
      `selinux_relabel: ${path} is the host's own; mount a folder below it`,
    );
  const value = Buffer.from(`${label}\0`);
  const pending: Buffer[] = [Buffer.from(path)];
  for (let count = 1, file = pending.pop(); file; count++, file = pending.pop()) {
    try {
      setXattr(file, 'security.selinux', value);
      const names = lstatSync(file).isDirectory() ? await readdir(file, { encoding: 'buffer' }) : [];
      for (const name of names) pending.push(Buffer.concat([file, SLASH, name]));
    } catch (error) {
      if (!NOTHING_TO_LABEL.includes(errnoOf(error) ?? '')) throw wrap(`relabel ${file}`, error);
    }
    if (count % FILES_PER_TURN === 0) await nextTurn();
  }
}

/** A snapshot's mounts, made to show `label`. A bind mount takes no label, so its files get it instead. */
export async function labelRootfs(mounts: Mount[], label: string | undefined): Promise<Mount[]> {
  if (!label) return mounts;
  const isBind = ({ type, options }: Mount): boolean =>
    type === 'bind' || options.some((option) => /^r?bind$/.test(option));
  for (const { source } of mounts.filter(isBind)) await relabel(source, label);
  // Quoted, since a level holds commas.
  return mounts.map((mount) =>
    isBind(mount) ? mount : { ...mount, options: [...mount.options, `context="${label}"`] },
  );
}
