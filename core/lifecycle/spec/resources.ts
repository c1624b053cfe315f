// CRI's resources, in which zero means unset, to and from the OCI form.
import { existsSync, readFileSync } from 'node:fs';
import { LinuxContainerResources } from '../../../proto/gen/cri.ts';
import type { Int64, Resources } from '../../base/oci-spec.ts';
import { cgroupMode } from '../cgroups/mode.ts';

function setFields<T extends object>(fields: T): Partial<T> | undefined {
  const entries = Object.entries(fields).filter(([, value]) => value);
  return entries.length > 0 ? (Object.fromEntries(entries) as Partial<T>) : undefined;
}

/** kubelet sends these limits whether or not the kernel can apply them, and runtimes fail where it cannot. */
function kernelLimits(what: 'swap' | 'hugetlb'): boolean {
  if (what === 'hugetlb' && cgroupMode() === 'v2')
    return readFileSync('/sys/fs/cgroup/cgroup.controllers', 'latin1').includes('hugetlb');
  if (what === 'hugetlb') return existsSync('/sys/fs/cgroup/hugetlb');
  return cgroupMode() === 'v2' || existsSync('/sys/fs/cgroup/memory/memory.memsw.limit_in_bytes');
}

export function resourcesFromCri(from: LinuxContainerResources): Resources {
  const { cpuShares, cpuQuota, cpuPeriod, cpusetCpus, cpusetMems, hugepageLimits } = from;
  const swap = from.memorySwapLimitInBytes && kernelLimits('swap') ? from.memorySwapLimitInBytes : 0n;
  return (
    setFields({
      cpu: setFields({
        shares: cpuShares,
        quota: cpuQuota,
        period: cpuPeriod,
        cpus: cpusetCpus,
        mems: cpusetMems,
      }),
      memory: setFields({ limit: from.memoryLimitInBytes, swap }),
      hugepageLimits: hugepageLimits.length > 0 && kernelLimits('hugetlb') ? hugepageLimits : undefined,
      unified: setFields(from.unified) as Record<string, string> | undefined,
    }) ?? {}
  );
}

export function resourcesToCri({ cpu, memory, hugepageLimits, unified }: Resources): LinuxContainerResources {
  const exact = (value: Int64 | undefined): bigint => BigInt(value ?? 0);
  return LinuxContainerResources.create({
    cpuShares: exact(cpu?.shares),
    cpuQuota: exact(cpu?.quota),
    cpuPeriod: exact(cpu?.period),
    cpusetCpus: cpu?.cpus,
    cpusetMems: cpu?.mems,
    memoryLimitInBytes: exact(memory?.limit),
    memorySwapLimitInBytes: exact(memory?.swap),
    hugepageLimits: hugepageLimits?.map(({ pageSize, limit }) => ({ pageSize, limit: exact(limit) })),
    unified,
  });
}
