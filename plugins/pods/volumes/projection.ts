// The files of a configMap or secret volume, in kubelet's layout: each name is a link through `..data`,
// which one rename points at a new version. Programs that reload their files watch for that.
import { createHash } from 'node:crypto';
import { chmod, chown, mkdir, readdir, readlink, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

const CURRENT = '..data';

export interface ProjectedFile {
  path: string;
  contents: Buffer;
  mode: number;
}

async function writeVersion(
  folder: string,
  files: ProjectedFile[],
  group: number | undefined,
): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder);
  await chmod(folder, 0o755);
  for (const { path, contents, mode } of files) {
    const file = join(folder, path);
    await mkdir(dirname(file), { recursive: true });
    for (let parent = dirname(file); parent !== folder; parent = dirname(parent)) await chmod(parent, 0o755);
    await writeFile(file, contents, { mode: 0o600, flush: true });
    if (group !== undefined) await chown(file, -1, group);
    await chmod(file, group === undefined ? mode : mode | 0o440);
  }
}

/** Repeatable, also after a crash halfway. Containers mount the folder read-only, so its contents are ours. */
export async function project(
  folder: string,
  files: ProjectedFile[],
  group: number | undefined,
): Promise<void> {
  const hash = createHash('sha256');
  for (const { path, contents, mode } of files)
    hash.update(`${path}\0${mode}\0${contents.length}\0`).update(contents);
  const current = await readlink(join(folder, CURRENT)).catch(() => '');
  const version = `..${hash.digest('hex').slice(0, 32)}`;
  if (current !== version) {
    await writeVersion(join(folder, version), files, group);
    const next = join(folder, `${CURRENT}_tmp`);
    await rm(next, { force: true });
    await symlink(version, next);
    await rename(next, join(folder, CURRENT));
  }
  const names = new Set(files.map(({ path }) => path.split('/')[0] ?? path));
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const { name } = entry;
    // Anything else is the mount point of a volume nested in this one.
    const ours = entry.isSymbolicLink() || name.startsWith('..');
    if (!names.delete(name) && ours && name !== CURRENT && name !== version)
      await rm(join(folder, name), { recursive: true });
  }
  for (const name of names) await symlink(join(CURRENT, name), join(folder, name));
}
