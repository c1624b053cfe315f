// Values that are well formed, but more than this host has.
import { existsSync, readFileSync } from 'node:fs';
import type * as nri from '../../../proto/gen/nri.ts';
import { type Fault, highestIn } from '../../nri/invalid-values.ts';

/** Offline ones count, as they may be there by the start. These lists are fixed at boot. */
const POSSIBLE = {
  cpus: { path: '/sys/devices/system/cpu/possible', noun: 'CPU' },
  mems: { path: '/sys/devices/system/node/possible', noun: 'memory node' },
};
const MOST_FILES = '/proc/sys/fs/nr_open';

const highestByPath = new Map<string, number>();

function highestPossible(path: string): number {
  const read = (): number | undefined =>
    existsSync(path) ? highestIn(readFileSync(path, 'utf8')) : undefined;
  const highest = highestByPath.get(path) ?? read() ?? Number.POSITIVE_INFINITY;
  highestByPath.set(path, highest);
  return highest;
}

export function findBeyondHost({ rlimits, linux }: nri.ContainerAdjustment): Fault | undefined {
  for (const name of ['cpus', 'mems'] as const) {
    const list = linux?.resources?.cpu?.[name];
    if (!list) continue;
    const { path, noun } = POSSIBLE[name];
    const highest = highestIn(list) ?? -1;
    if (highest > highestPossible(path))
      return { field: `resources.cpu.${name}`, why: `this host has no ${noun} ${highest}` };
  }
  const files = rlimits.find(({ type }) => type === 'RLIMIT_NOFILE');
  if (!files) return undefined;
  const most = BigInt(readFileSync(MOST_FILES, 'utf8'));
  if (files.hard <= most) return undefined;
  return { field: 'rlimits[RLIMIT_NOFILE]', why: `${files.hard} is above this host's fs.nr_open, ${most}` };
}
