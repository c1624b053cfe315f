// Refuses what the OCI runtime or the kernel would ignore without a word, or fail on only at the start.
import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import { findInvalidValue } from '../../nri/invalid-values.ts';
import type { ContainerSubject, RuntimeFeatures, TraceStep } from '../contract.ts';
import { oneLine } from '../status.ts';
import { findBeyondHost } from './host-limits.ts';

function blame(field: string, why: string, steps: TraceStep[]): string {
  const by = steps.findLast(({ changes }) => changes.some((change) => change.field.startsWith(field)));
  return oneLine(`${by ? `plugin ${by.plugin}` : 'a plugin'} set ${field}, but ${why}`);
}

function refuse(field: string, why: string, steps: TraceStep[]): never {
  throw new DavitError('Unimplemented', blame(field, why, steps));
}

/** A dry run is not held to this host's size, so that a plugin can be tried on a made-up machine. */
export function checkValues(adjustment: nri.ContainerAdjustment, steps: TraceStep[], dryRun: boolean): void {
  const fault = findInvalidValue(adjustment) ?? (dryRun ? undefined : findBeyondHost(adjustment));
  if (fault) throw new DavitError('InvalidArgument', blame(fault.field, fault.why, steps));
}

const CGROUPS = '/sys/fs/cgroup';

/** The settings in use that only cgroup v1 has, or that a v1 kernel may lack. `file` exists where it has them. */
function v1Settings({
  memory,
  cpu,
  hugepageLimits,
}: nri.LinuxResources): { field: string; file: string; inV2?: boolean }[] {
  return [
    { field: 'memory.swappiness', isSet: memory?.swappiness, file: 'memory' },
    { field: 'memory.disable_oom_killer', isSet: memory?.disableOomKiller?.value, file: 'memory' },
    { field: 'cpu.realtime_runtime', isSet: cpu?.realtimeRuntime?.value, file: 'cpu/cpu.rt_runtime_us' },
    { field: 'cpu.realtime_period', isSet: cpu?.realtimePeriod?.value, file: 'cpu/cpu.rt_period_us' },
    {
      field: 'memory.swap',
      isSet: isLimit(memory?.swap),
      file: 'memory/memory.memsw.limit_in_bytes',
      inV2: true,
    },
    { field: 'hugepage_limits', isSet: hugepageLimits.length, file: 'hugetlb', inV2: true },
  ].filter(({ isSet }) => isSet);
}

function isLimit(bytes: nri.OptionalInt64 | undefined): boolean {
  return (bytes?.value ?? 0n) > 0n;
}

function checkResources(resources: nri.LinuxResources | undefined, steps: TraceStep[]): void {
  if (!resources) return;
  const no = (field: string, why: string): never => refuse(`resources.${field}`, why, steps);
  const { memory, unified, blockioClass } = resources;
  if (isLimit(memory?.kernelTcp)) no('memory.kernel_tcp', 'kernel memory limits are obsolete');
  if (isLimit(memory?.kernel)) no('memory.kernel', 'kernel memory limits are obsolete');
  if (memory?.useHierarchy?.value === false) no('memory.use_hierarchy', 'accounting is always hierarchical');
  if (blockioClass?.value) no('blockio_class', 'davit defines no such classes');

  const settings = v1Settings(resources);
  const onlyV2 = Object.keys(unified).length > 0;
  if (settings.length === 0 && !onlyV2) return;
  const isV2 = existsSync(`${CGROUPS}/cgroup.controllers`);
  if (onlyV2 && !isV2) no('unified', 'this host does not use cgroup v2');
  for (const { field, file, inV2 } of settings) {
    if (isV2 && !inV2) no(field, 'cgroup v2 has no such setting');
    if (!isV2 && !existsSync(`${CGROUPS}/${file}`)) no(field, `this host has no ${CGROUPS}/${file}`);
  }
}

/** Also refuses what OCI runtimes set only as they make the process. Repeating a present value is no change. */
export function checkUpdate(
  subject: ContainerSubject,
  update: nri.ContainerUpdate,
  steps: TraceStep[],
): void {
  const resources = update.linux?.resources;
  checkResources(resources, steps);
  const wanted = setOnce(resources);
  if (wanted.length === 0) return;
  const { pid, linux } = subject.view();
  if (!pid) return;
  const present = setOnce(linux?.resources);
  const changed = wanted.find((setting) => !present.some((other) => isDeepStrictEqual(other, setting)));
  if (changed) refuse(`resources.${changed.field}`, 'that cannot change in a running container', steps);
}

function setOnce(resources: nri.LinuxResources | undefined): { field: string; value: unknown }[] {
  const { memory, hugepageLimits = [], devices = [] } = resources ?? {};
  return [
    { field: 'memory.swappiness', value: memory?.swappiness?.value },
    { field: 'memory.disable_oom_killer', value: memory?.disableOomKiller?.value },
    ...hugepageLimits.map((value) => ({ field: 'hugepage_limits', value })),
    ...devices.map((value) => ({ field: 'devices', value })),
  ].filter(({ value }) => value !== undefined);
}

/** Asks the OCI runtime only about an adjustment that depends on its answer. */
export async function checkAdjustment(
  { linux }: nri.ContainerAdjustment,
  steps: TraceStep[],
  runtimeFeatures: () => Promise<RuntimeFeatures>,
): Promise<void> {
  if (!linux) return;
  checkResources(linux.resources, steps);
  const { rdt } = linux;
  const newerRdt = rdt?.schemata?.value.length || rdt?.enableMonitoring?.value;
  const rdtField =
    rdt?.closId?.value || newerRdt ? 'rdt' : linux.resources?.rdtClass?.value && 'resources.rdt_class';
  if (rdtField && !existsSync('/sys/fs/resctrl/info'))
    refuse(rdtField, 'resctrl is not mounted on /sys/fs/resctrl', steps);
  const wanted: [field: string, feature: keyof RuntimeFeatures, isSet: unknown][] = [
    ['net_devices', 'netDevices', Object.keys(linux.netDevices).some((name) => !name.startsWith('-'))],
    ['memory_policy', 'memoryPolicy', linux.memoryPolicy],
    ['scheduler', 'scheduler', linux.scheduler],
    ['io_priority', 'ioPriority', linux.ioPriority],
    ['rdt', 'intelRdt', newerRdt],
  ];
  for (const [field, feature, isSet] of wanted) {
    if (!isSet) continue;
    const features = await runtimeFeatures();
    if (!features[feature])
      refuse(field, `${features.name} cannot apply that; use a newer OCI runtime`, steps);
  }
  if (linux.memoryPolicy && !existsSync('/sys/devices/system/node')) {
    refuse('memory_policy', 'this kernel has no NUMA support', steps);
  }
}
