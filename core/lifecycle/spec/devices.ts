import { lstatSync, readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import type * as cri from '../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { Device, DeviceRule } from '../../base/oci-spec.ts';

/** Every container has its own of these. */
const PRIVATE_TO_A_CONTAINER = new Set([
  'pts',
  'shm',
  'fd',
  'mqueue',
  'console',
  'ptmx',
  '.lxc',
  '.lxd-mounts',
  '.udev',
]);

/** The node at `hostPath`, or every node below it. */
function nodesAt(hostPath: string, path: string): Device[] {
  const stats = lstatSync(hostPath, { bigint: true, throwIfNoEntry: false });
  if (stats?.isDirectory()) {
    return readdirSync(hostPath)
      .filter((name) => !PRIVATE_TO_A_CONTAINER.has(name))
      .flatMap((name) => nodesAt(join(hostPath, name), join(path, name)));
  }
  if (!stats?.isBlockDevice() && !stats?.isCharacterDevice()) return [];
  return [
    {
      path,
      type: stats.isBlockDevice() ? 'b' : 'c',
      major: Number((stats.rdev >> 8n) & 0xfffn),
      minor: Number((stats.rdev & 0xffn) | ((stats.rdev >> 12n) & 0xfff00n)),
      fileMode: Number(stats.mode) & 0o777,
      uid: Number(stats.uid),
      gid: Number(stats.gid),
    },
  ];
}

function requestedNodes({ hostPath, containerPath, permissions }: cri.Device): Device[] {
  const refuse = (reason: string): DavitError =>
    new DavitError('InvalidArgument', `device ${JSON.stringify(hostPath)}: ${reason}`);
  if (!/^[rwm]*$/.test(permissions)) throw refuse('permissions are made of r, w and m');
  const real = unlessMissing(() => realpathSync(hostPath));
  const nodes = real ? nodesAt(real, containerPath || hostPath) : [];
  if (nodes.length === 0) throw refuse('there is no device node at that path');
  return nodes;
}

/** The runtime adds the usual nodes, such as /dev/null, and their rules by itself. */
export function devicesFor(
  requested: cri.Device[],
  privileged: boolean,
): { devices: Device[]; rules: DeviceRule[] } {
  const devices = new Map((privileged ? nodesAt('/dev', '/dev') : []).map((node) => [node.path, node]));
  const rules: DeviceRule[] = [{ allow: privileged, access: 'rwm' }];
  for (const request of requested) {
    for (const node of requestedNodes(request)) {
      devices.set(node.path, node);
      if (!privileged)
        rules.push({
          allow: true,
          type: node.type,
          major: node.major,
          minor: node.minor,
          access: request.permissions || 'rwm',
        });
    }
  }
  return { devices: [...devices.values()], rules };
}
