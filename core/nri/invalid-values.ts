// Values that no OCI runtime takes on any host. Left to the runtime, they would fail the start, with no plugin's name.
import type * as nri from '../../proto/gen/nri.ts';
import { removedKey } from './values.ts';

/** `field` is named as in a `Change`. */
export interface Fault {
  field: string;
  why: string;
}

const RLIMIT =
  /^RLIMIT_(AS|CORE|CPU|DATA|FSIZE|LOCKS|MEMLOCK|MSGQUEUE|NICE|NOFILE|NPROC|RSS|RTPRIO|RTTIME|SIGPENDING|STACK)$/;
const NAMESPACES = ['cgroup', 'ipc', 'mount', 'network', 'pid', 'time', 'user', 'uts'];
const DEVICE_TYPES = ['b', 'c', 'p', 'u'];
/** As the kernel reads it, where N is the last CPU, and `0-7:1/2` every second one. */
const LIST_ITEM = /^(?:all|(\d+|N)(?:-(\d+|N))?)(?::\d+\/\d+)?$/i;

/** The highest number that a list such as `0-3,8` spells out, or -1. Undefined if it is malformed. */
export function highestIn(list: string): number | undefined {
  let highest = -1;
  for (const item of list.split(/[\s,]+/).filter(Boolean)) {
    const match = LIST_ITEM.exec(item);
    const [first, last] = [Number(match?.[1]), Number(match?.[2])];
    if (!match || first > last) return undefined;
    highest = Math.max(highest, ...[first, last].filter(Number.isInteger));
  }
  return highest;
}

function linuxFault(linux: nri.LinuxContainerAdjustment): Fault | undefined {
  for (const { path, type } of linux.devices) {
    if (removedKey(path) !== undefined || DEVICE_TYPES.includes(type)) continue;
    return { field: `devices[${path}]`, why: `its type ${JSON.stringify(type)} is not b, c, p or u` };
  }
  for (const { type } of linux.namespaces) {
    if (removedKey(type) !== undefined || NAMESPACES.includes(type)) continue;
    return { field: `namespaces[${type}]`, why: `the types are ${NAMESPACES.join(', ')}` };
  }
  for (const name of ['cpus', 'mems'] as const) {
    const list = linux.resources?.cpu?.[name];
    if (!list || highestIn(list) !== undefined) continue;
    return { field: `resources.cpu.${name}`, why: `${JSON.stringify(list)} is not a list such as 0-3,8` };
  }
  const score = Number(linux.oomScoreAdj?.value ?? 0);
  if (Math.abs(score) > 1000) return { field: 'oom_score_adj', why: `${score} is outside -1000 to 1000` };
  return undefined;
}

/** Takes the merged adjustment, since a later plugin may replace a value. */
export function findInvalidValue({ rlimits, linux }: nri.ContainerAdjustment): Fault | undefined {
  for (const { type, soft, hard } of rlimits) {
    if (removedKey(type) !== undefined) continue;
    const field = `rlimits[${type}]`;
    if (!RLIMIT.test(type)) return { field, why: 'that is not a type such as RLIMIT_NOFILE' };
    if (soft > hard) return { field, why: `its soft limit ${soft} is above its hard limit ${hard}` };
  }
  return linux && linuxFault(linux);
}
