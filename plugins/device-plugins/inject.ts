// Gives a container what Allocate granted.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { type Adjust, DavitError } from 'davit/sdk';
import type { DeviceNode } from './api.ts';
import type { Allocation } from './reservations.ts';

/** Gives how many nodes it added. A folder stands for every node under it; only the top path may be a link. */
async function addNodes(
  adjust: Adjust,
  { containerPath, hostPath, permissions }: DeviceNode,
): Promise<number> {
  const stats = await stat(hostPath, { bigint: true });
  if (stats.isDirectory()) {
    let added = 0;
    for (const entry of await readdir(hostPath, { withFileTypes: true })) {
      if (entry.isSymbolicLink()) continue;
      const inner = { containerPath: join(containerPath, entry.name), hostPath: join(hostPath, entry.name) };
      added += await addNodes(adjust, { ...inner, permissions });
    }
    return added;
  }
  if (!stats.isCharacterDevice() && !stats.isBlockDevice()) return 0;
  adjust.addDevice({
    path: containerPath,
    type: stats.isBlockDevice() ? 'b' : 'c',
    major: Number(BigInt.asUintN(12, stats.rdev >> 8n)),
    minor: Number(BigInt.asUintN(8, stats.rdev) + (BigInt.asUintN(12, stats.rdev >> 20n) << 8n)),
    fileMode: Number(stats.mode & 0o777n),
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    access: permissions || 'rw',
  });
  return 1;
}

export async function inject(adjust: Adjust, { resource, grant, ownEnv }: Allocation): Promise<void> {
  for (const [name, value] of Object.entries(grant.env)) {
    if (!ownEnv.includes(name)) adjust.setEnv(name, value);
  }
  for (const [key, value] of Object.entries(grant.annotations)) adjust.setAnnotation(key, value);
  for (const { name } of grant.cdiDevices) adjust.addCdiDevice(name);
  for (const { hostPath, containerPath, readOnly } of grant.mounts) {
    const options = ['rbind', 'rprivate', readOnly ? 'ro' : 'rw'];
    adjust.addMount({ type: 'bind', source: hostPath, destination: containerPath, options });
  }
  for (const node of grant.devices) {
    const refuse = (cause: string): never => {
      throw new DavitError('FailedPrecondition', `${resource}: device ${node.hostPath}: ${cause}`);
    };
    const named = { ...node, containerPath: node.containerPath || node.hostPath };
    const added = await addNodes(adjust, named).catch((error: Error) => refuse(error.message));
    if (added === 0) refuse('there is no device node at that path');
  }
}
