import { statfsSync } from 'node:fs';
import { unlessMissing } from '../../base/errors.ts';

export type CgroupMode = 'v1' | 'hybrid' | 'v2';

export const CGROUP_ROOT = '/sys/fs/cgroup';
const CGROUP2_MAGIC = 0x63677270;

let mode: CgroupMode | undefined;

function isUnified(path: string): boolean {
  return unlessMissing(() => statfsSync(path).type) === CGROUP2_MAGIC;
}

/** Hybrid is v1 with a v2 hierarchy beside it that has no controllers. */
export function cgroupMode(): CgroupMode {
  mode ??= isUnified(CGROUP_ROOT) ? 'v2' : isUnified(`${CGROUP_ROOT}/unified`) ? 'hybrid' : 'v1';
  return mode;
}
