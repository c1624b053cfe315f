// Which nodes a container's devices are attached to.
import { readdir, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Container } from 'davit/sdk';
import { ascending } from './cpu-list.ts';
import { readAttribute } from './topology.ts';

/** Only a bus device names its node, so this climbs to the first that does. */
async function nodeAbove(root: string, link: string): Promise<number[]> {
  let folder = await realpath(link).catch(() => root);
  for (; folder.startsWith(`${root}/`); folder = dirname(folder)) {
    const node = Number((await readAttribute(folder, 'numa_node')) ?? -1);
    if (node >= 0) return [node];
  }
  return [];
}

/** A VFIO group is a virtual device: its members are what sits on a bus. */
async function vfioMembers(root: string, path: string): Promise<string[]> {
  const group = /^\/dev\/vfio\/(\d+)$/.exec(path)?.[1];
  if (!group) return [];
  const folder = join(root, 'kernel/iommu_groups', group, 'devices');
  return (await readdir(folder).catch(() => [])).map((name) => join(folder, name));
}

export async function deviceNodes(sysfsRoot: string, { linux }: Container): Promise<number[]> {
  const root = await realpath(sysfsRoot);
  const devices = linux?.devices ?? [];
  const links = [
    ...devices.map(({ type, major, minor }) =>
      join(root, type === 'b' ? 'dev/block' : 'dev/char', `${major}:${minor}`),
    ),
    ...Object.keys(linux?.netDevices ?? {}).map((name) => join(root, 'class/net', name)),
    ...(await Promise.all(devices.map(({ path }) => vfioMembers(root, path)))).flat(),
  ];
  return ascending((await Promise.all(links.map((link) => nodeAbove(root, link)))).flat());
}
