// Where pods and containers go in the cgroup tree, by the driver that the pod began with.
import { DavitError } from '../../base/errors.ts';
import type { Pod } from '../pod/pod.ts';
import { removeCgroup } from './remove.ts';
import { scopeIn, slicePath, stopSlice } from './systemd.ts';

const HANDED_OVER = /^\/?davit\.[^/]+$/;

/** A path under either driver. Throws for a parent that the driver cannot take. */
export function podCgroup({ id, config, record }: Pod): string {
  const requested = config.linux?.cgroupParent;
  if (record.cgroupDriver === 'systemd') return slicePath(requested || `davit-${id}.slice`);
  return requested || `/davit-${id}`;
}

export function checkCgroupParent(pod: Pod): void {
  const path = podCgroup(pod);
  if (path.startsWith('/') && !path.split('/').includes('..')) return;
  const advice = path.endsWith('.slice')
    ? 'for a slice, set cgroup_driver = "systemd"'
    : 'give an absolute path without ".."';
  throw new DavitError('InvalidArgument', `cgroup_parent ${JSON.stringify(path)}: ${advice}`);
}

/** The spec's `cgroupsPath`. `realCgroupPath` makes a path of it. */
export function cgroupsPathFor(pod: Pod, containerId: string): string {
  const parent = podCgroup(pod);
  return pod.record.cgroupDriver === 'systemd' ? scopeIn(parent, containerId) : `${parent}/${containerId}`;
}

/** A parent that the client named is the client's to remove, unless the name hands it over. */
export async function removePodCgroup(pod: Pod): Promise<void> {
  const requested = pod.config.linux?.cgroupParent;
  if (requested && !HANDED_OVER.test(requested)) return;
  if (pod.record.cgroupDriver === 'systemd') await stopSlice(podCgroup(pod));
  // On v1 the OCI runtime also makes it in the hierarchies that systemd leaves alone.
  await removeCgroup(podCgroup(pod));
}
