import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { CGROUP_ROOT, cgroupMode } from './mode.ts';
import { realCgroupPath } from './systemd.ts';

/** Where a cgroup's file is on this host. `v1Controller` is ignored on v2; `file` is not translated. */
export function cgroupFile(path: string, v1Controller: string, file: string): string {
  return join(CGROUP_ROOT, cgroupMode() === 'v2' ? '' : v1Controller, join('/', realCgroupPath(path)), file);
}

function subfolders(folder: string): string[] | undefined {
  return unlessMissing(() => readdirSync(folder, { withFileTypes: true }))
    ?.filter((entry) => entry.isDirectory())
    .map((entry) => join(folder, entry.name));
}

/** The cgroup's folder in each hierarchy, whether or not it exists. Never the root cgroup's. */
export function cgroupFolders(cgroupsPath: string): string[] {
  const path = realCgroupPath(cgroupsPath);
  if (resolve('/', path) === '/' || path.split('/').includes('..')) {
    throw new DavitError('InvalidArgument', `cgroup ${JSON.stringify(path)} must lie below the root cgroup`);
  }
  const hierarchies = cgroupMode() === 'v2' ? [CGROUP_ROOT] : (subfolders(CGROUP_ROOT) ?? []);
  return hierarchies.map((hierarchy) => join(hierarchy, path));
}

/** A folder and all below it, children first. Empty when it does not exist. */
export function cgroupTree(folder: string): string[] {
  const children = subfolders(folder);
  return children ? [...children.flatMap(cgroupTree), folder] : [];
}
