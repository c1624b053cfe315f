// Every field that a plugin can change: where it lives, and how claims on it work.
import { Field } from '../../proto/gen/nri.ts';
import { HOOK_STAGES } from '../base/oci-spec.ts';

/** The names that a manifest's `allow` takes. */
export const ADJUSTABLE_FIELDS = [
  'annotations',
  'mounts',
  'env',
  'args',
  'hooks',
  'rlimits',
  'cdi_devices',
  'additional_gids',
  'devices',
  'resources',
  'cgroups_path',
  'oom_score_adj',
  'io_priority',
  'seccomp_policy',
  'namespaces',
  'sysctl',
  'net_devices',
  'scheduler',
  'rdt',
  'memory_policy',
  'evictions',
] as const;

export type AdjustableField = (typeof ADJUSTABLE_FIELDS)[number];

export interface FieldRule {
  /** As shown to users. */
  name: string;
  /** Any of these in `allow` permits it. */
  allowedBy: AdjustableField[];
  /** The same in an adjustment, an update and (with few exceptions) a container. */
  path: string[];
  /** `value` has one owner; `map` and `list` one per key; `append` never conflicts. */
  shape: 'value' | 'map' | 'list' | 'append';
  /** Its number in the owners that validators get. */
  id?: Field;
  /** The property that identifies an item of a list. */
  key?: string;
  /** How `-KEY` is taken: it releases another plugin's claim, or is itself a claim. */
  removal?: 'releases' | 'claims';
}

type Details = Partial<Pick<FieldRule, 'id' | 'key' | 'removal' | 'allowedBy'>>;

function rule(location: string, shape: FieldRule['shape'], details: Details): FieldRule {
  const name = location.replace(/^linux\./, '').replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  const allowedBy = [name.split('.')[0] as AdjustableField];
  return { name, allowedBy, path: location.split('.'), shape, ...details };
}

function values(parent: string, ids: Record<string, Field>): FieldRule[] {
  return Object.entries(ids).map(([name, id]) => rule(`${parent}.${name}`, 'value', { id }));
}

export const RESOURCE_RULES: FieldRule[] = [
  ...values('linux.resources.memory', {
    limit: Field.MemLimit,
    reservation: Field.MemReservation,
    swap: Field.MemSwapLimit,
    kernel: Field.MemKernelLimit,
    kernelTcp: Field.MemTCPLimit,
    swappiness: Field.MemSwappiness,
    disableOomKiller: Field.MemDisableOomKiller,
    useHierarchy: Field.MemUseHierarchy,
  }),
  ...values('linux.resources.cpu', {
    shares: Field.CPUShares,
    quota: Field.CPUQuota,
    period: Field.CPUPeriod,
    realtimeRuntime: Field.CPURealtimeRuntime,
    realtimePeriod: Field.CPURealtimePeriod,
    cpus: Field.CPUSetCPUs,
    mems: Field.CPUSetMems,
  }),
  ...values('linux.resources', {
    pids: Field.PidsLimit,
    blockioClass: Field.BlockioClass,
    rdtClass: Field.RdtClass,
  }),
  rule('linux.resources.hugepageLimits', 'list', { id: Field.HugepageLimits, key: 'pageSize' }),
  rule('linux.resources.unified', 'map', { id: Field.CgroupsUnified }),
  rule('linux.resources.devices', 'append', { allowedBy: ['devices', 'resources'] }),
];

export const ENV: FieldRule = rule('env', 'list', { id: Field.Env, key: 'key', removal: 'releases' });
export const ARGS: FieldRule = rule('args', 'value', { id: Field.Args, removal: 'releases' });
export const GROUPS: FieldRule = rule('additionalGids', 'append', {});
export const CDI_DEVICES: FieldRule = rule('cdiDevices', 'list', { id: Field.CdiDevices, key: 'name' });
export const MEMORY_POLICY: FieldRule = rule('linux.memoryPolicy', 'value', { id: Field.MemoryPolicy });
export const RDT_RULES: FieldRule[] = values('linux.rdt', {
  closId: Field.RdtClosID,
  schemata: Field.RdtSchemata,
  enableMonitoring: Field.RdtEnableMonitoring,
});

export const ADJUSTMENT_RULES: FieldRule[] = [
  rule('annotations', 'map', { id: Field.Annotations, removal: 'releases' }),
  rule('mounts', 'list', { id: Field.Mounts, key: 'destination', removal: 'releases' }),
  ENV,
  ARGS,
  ...HOOK_STAGES.map((stage) => rule(`hooks.${stage}`, 'append', { id: Field.OciHooks })),
  rule('linux.devices', 'list', { id: Field.Devices, key: 'path', removal: 'releases' }),
  ...RESOURCE_RULES,
  ...values('linux', {
    cgroupsPath: Field.CgroupsPath,
    oomScoreAdj: Field.OomScoreAdj,
    ioPriority: Field.IoPriority,
    seccompPolicy: Field.SeccompPolicy,
    scheduler: Field.LinuxSched,
  }),
  rule('linux.namespaces', 'list', { id: Field.Namespace, key: 'type', removal: 'claims' }),
  rule('linux.sysctl', 'map', { id: Field.Sysctl, removal: 'releases' }),
  rule('linux.netDevices', 'map', { id: Field.LinuxNetDevices, removal: 'releases' }),
  ...RDT_RULES,
  MEMORY_POLICY,
  rule('rlimits', 'list', { id: Field.Rlimits, key: 'type' }),
  CDI_DEVICES,
  GROUPS,
];
