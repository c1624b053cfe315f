import { DavitError } from 'davit/sdk';
import { formatCpuList, parseCpuList } from './cpu-list.ts';
import type { Topology } from './topology.ts';

export interface Config {
  sysfs_root: string;
  /** YAML reads a lone `0` as a number. */
  reserved_cpus: string | number;
  guaranteed_pods: boolean;
}

export const schema: object = {
  type: 'object',
  additionalProperties: false,
  properties: {
    sysfs_root: { type: 'string', pattern: '^/', description: 'an absolute path', default: '/sys' },
    reserved_cpus: { type: ['string', 'integer'], default: '' },
    guaranteed_pods: { type: 'boolean', default: false },
  },
};

export function reservedCpus(config: Config, topology: Topology): number[] {
  const source = 'config of numa: reserved_cpus';
  const reserved = parseCpuList(String(config.reserved_cpus), source);
  const online = topology.cpus.map(({ id }) => id);
  const absent = reserved.filter((id) => !online.includes(id));
  if (absent.length === 0) return reserved;
  const cause = `CPU ${formatCpuList(absent)} is not online (online: ${formatCpuList(online)})`;
  throw new DavitError('InvalidArgument', `${source}: ${cause}`);
}
