// Refuses what the OCI runtime or the kernel would ignore without a word.
import { existsSync } from 'node:fs';
import type * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import type { RuntimeFeatures, TraceStep } from '../contract.ts';

function refuse(field: string, why: string, steps: TraceStep[]): never {
  const by = steps.findLast(({ changes }) => changes.some((change) => change.field.startsWith(field)));
  throw new DavitError(
    'Unimplemented',
    `${by ? `plugin ${by.plugin}` : 'a plugin'} set ${field}, but ${why}`,
  );
}

export function checkResources(resources: nri.LinuxResources | undefined, steps: TraceStep[]): void {
  if (!resources) return;
  const { memory, cpu, unified } = resources;
  const onlyV1 = Object.entries({
    'memory.swappiness': memory?.swappiness,
    'memory.kernel_tcp': memory?.kernelTcp?.value,
    'memory.kernel': memory?.kernel?.value,
    'memory.disable_oom_killer': memory?.disableOomKiller?.value,
    'cpu.realtime_runtime': cpu?.realtimeRuntime?.value,
    'cpu.realtime_period': cpu?.realtimePeriod?.value,
  }).find(([, value]) => value);
  const onlyV2 = Object.keys(unified).length > 0;
  if (!onlyV1 && !onlyV2) return;
  const isV2 = existsSync('/sys/fs/cgroup/cgroup.controllers');
  if (onlyV1 && isV2) refuse(`resources.${onlyV1[0]}`, 'cgroup v2 has no such setting', steps);
  if (onlyV2 && !isV2) refuse('resources.unified', 'this host does not use cgroup v2', steps);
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
  const setsRdt = rdt?.closId ?? rdt?.schemata ?? rdt?.enableMonitoring;
  const wanted: [field: string, feature: keyof RuntimeFeatures, isSet: unknown][] = [
    ['net_devices', 'netDevices', Object.keys(linux.netDevices).some((name) => !name.startsWith('-'))],
    ['memory_policy', 'memoryPolicy', linux.memoryPolicy],
    ['scheduler', 'scheduler', linux.scheduler],
    ['io_priority', 'ioPriority', linux.ioPriority],
    ['rdt', 'intelRdt', setsRdt],
  ];
  for (const [field, feature, isSet] of wanted) {
    if (!isSet) continue;
    const features = await runtimeFeatures();
    if (!features[feature])
      refuse(field, `${features.name} cannot apply that; use a newer OCI runtime`, steps);
  }
  if (setsRdt && !existsSync('/sys/fs/resctrl/info'))
    refuse('rdt', 'resctrl is not mounted on /sys/fs/resctrl', steps);
  if (linux.memoryPolicy && !existsSync('/sys/devices/system/node')) {
    refuse('memory_policy', 'this kernel has no NUMA support', steps);
  }
}
