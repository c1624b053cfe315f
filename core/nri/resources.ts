import * as nri from '../../proto/gen/nri.ts';
import { DavitError } from '../base/errors.ts';
import type { Resources } from '../base/oci-spec.ts';
import { boxed, boxedWide, defined, narrow, replaced, unboxed, unlessEmpty, wide } from './values.ts';

export function resourcesToNri(resources: Resources = {}): nri.LinuxResources {
  const { memory, cpu, pids, hugepageLimits, unified, devices } = resources;
  return nri.LinuxResources.create({
    memory: memory && {
      limit: boxedWide(memory.limit),
      reservation: boxedWide(memory.reservation),
      swap: boxedWide(memory.swap),
      kernel: boxedWide(memory.kernel),
      kernelTcp: boxedWide(memory.kernelTCP),
      swappiness: boxedWide(memory.swappiness),
      disableOomKiller: boxed(memory.disableOOMKiller),
      useHierarchy: boxed(memory.useHierarchy),
    },
    cpu: cpu && {
      shares: boxedWide(cpu.shares),
      quota: boxedWide(cpu.quota),
      period: boxedWide(cpu.period),
      realtimeRuntime: boxedWide(cpu.realtimeRuntime),
      realtimePeriod: boxedWide(cpu.realtimePeriod),
      cpus: cpu.cpus,
      mems: cpu.mems,
    },
    pids: pids && { limit: wide(pids.limit) },
    hugepageLimits: hugepageLimits?.map(({ pageSize, limit }) => ({ pageSize, limit: wide(limit) })),
    unified,
    devices: devices?.map((rule) => ({
      ...rule,
      major: boxedWide(rule.major),
      minor: boxedWide(rule.minor),
    })),
  });
}

function refuseClass(field: string, name: nri.OptionalString | undefined): void {
  if (!name?.value) return;
  const message = `${field} ${JSON.stringify(name.value)} cannot be applied: davit defines no such classes`;
  throw new DavitError('Unimplemented', message);
}

/** Only the fields that are set. Throws for a block I/O or RDT class, which OCI resources cannot say. */
export function resourcesToOci(resources: nri.LinuxResources | undefined): Resources {
  if (!resources) return {};
  const { memory, cpu, pids, hugepageLimits, unified, devices } = resources;
  refuseClass('blockio_class', resources.blockioClass);
  refuseClass('rdt_class', resources.rdtClass);
  const ociMemory = defined({
    limit: unboxed(memory?.limit),
    reservation: unboxed(memory?.reservation),
    swap: unboxed(memory?.swap),
    kernel: unboxed(memory?.kernel),
    kernelTCP: unboxed(memory?.kernelTcp),
    swappiness: unboxed(memory?.swappiness),
    disableOOMKiller: memory?.disableOomKiller?.value,
    useHierarchy: memory?.useHierarchy?.value,
  });
  const ociCpu = defined({
    shares: unboxed(cpu?.shares),
    quota: unboxed(cpu?.quota),
    period: unboxed(cpu?.period),
    realtimeRuntime: unboxed(cpu?.realtimeRuntime),
    realtimePeriod: unboxed(cpu?.realtimePeriod),
    cpus: cpu?.cpus || undefined,
    mems: cpu?.mems || undefined,
  });
  const rules = devices.map(({ allow, type, major, minor, access }) =>
    defined({
      allow,
      type: type || undefined,
      major: unboxed(major),
      minor: unboxed(minor),
      access: access || undefined,
    }),
  );
  return defined({
    memory: unlessEmpty(ociMemory),
    cpu: unlessEmpty(ociCpu),
    pids: pids && { limit: narrow(pids.limit) },
    hugepageLimits: unlessEmpty(
      hugepageLimits.map(({ pageSize, limit }) => ({ pageSize, limit: narrow(limit) })),
    ),
    unified: unlessEmpty({ ...unified }),
    devices: unlessEmpty(rules),
  });
}

/** Sets the fields that `change` gives and leaves the rest. Device rules are appended. */
export function mergeResources(base: Resources, change: Resources): Resources {
  const merged = { ...base, ...defined(change) };
  if (change.memory) merged.memory = { ...base.memory, ...defined(change.memory) };
  if (change.cpu) merged.cpu = { ...base.cpu, ...defined(change.cpu) };
  if (change.unified) merged.unified = { ...base.unified, ...change.unified };
  if (change.devices) merged.devices = [...(base.devices ?? []), ...change.devices];
  if (change.hugepageLimits) {
    merged.hugepageLimits = change.hugepageLimits.reduce(
      (limits, limit) => replaced(limits, ({ pageSize }) => pageSize === limit.pageSize, limit),
      base.hugepageLimits ?? [],
    );
  }
  return merged;
}
