import { posix } from 'node:path';
import type * as nri from '../../proto/gen/nri.ts';
import type { DeviceRule, Linux, Process, Spec, SpecMount } from '../base/oci-spec.ts';
import { HOOK_STAGES } from '../base/oci-spec.ts';
import { mergeResources, resourcesToOci } from './resources.ts';
import {
  deviceToOci,
  hookToOci,
  ioPriorityToOci,
  memoryPolicyToOci,
  mountToOci,
  schedulerToOci,
  seccompToOci,
} from './to-oci.ts';
import { defined, narrow, removedKey, replaced, splitEnv } from './values.ts';

/** Removes the marked keys, then sets the others in place. */
function editList<T>(items: T[] | undefined, edits: T[], keyOf: (item: T) => string): T[] | undefined {
  if (edits.length === 0) return items;
  const removed = new Set(edits.map((edit) => removedKey(keyOf(edit))));
  return edits
    .filter((edit) => removedKey(keyOf(edit)) === undefined)
    .reduce(
      (list, edit) => replaced(list, (item) => keyOf(item) === keyOf(edit), edit),
      (items ?? []).filter((item) => !removed.has(keyOf(item))),
    );
}

function editMap<T>(
  map: Record<string, T> | undefined,
  edits: Record<string, T>,
): Record<string, T> | undefined {
  if (Object.keys(edits).length === 0) return map;
  return Object.fromEntries(editList(Object.entries(map ?? {}), Object.entries(edits), ([key]) => key) ?? []);
}

function parentsFirst(a: SpecMount, b: SpecMount): number {
  const depth = ({ destination }: SpecMount): number =>
    posix.resolve('/', destination).replace(/^\/$/, '').split('/').length;
  return depth(a) - depth(b) || Number(a.destination > b.destination) - Number(a.destination < b.destination);
}

function adjustProcess(process: Process, adjustment: nri.ContainerAdjustment): Process {
  const { env, rlimits, additionalGids, linux } = adjustment;
  const args = adjustment.args.slice(adjustment.args[0] === '' ? 1 : 0);
  const limits = rlimits.map(({ type, hard, soft }) => ({ type, hard: narrow(hard), soft: narrow(soft) }));
  const groups = [...new Set([...(process.user.additionalGids ?? []), ...additionalGids])];
  return defined({
    ...process,
    args: args.length > 0 ? args : process.args,
    env: editList(
      process.env,
      env.map(({ key, value }) => `${key}=${value}`),
      (entry) => splitEnv(entry).key,
    ),
    rlimits: editList(process.rlimits, limits, ({ type }) => type),
    user: additionalGids.length > 0 ? { ...process.user, additionalGids: groups } : process.user,
    oomScoreAdj: linux?.oomScoreAdj ? Number(linux.oomScoreAdj.value) : process.oomScoreAdj,
    ioPriority: linux?.ioPriority ? ioPriorityToOci(linux.ioPriority) : process.ioPriority,
    scheduler: linux?.scheduler ? schedulerToOci(linux.scheduler) : process.scheduler,
  });
}

/** A new device gets the usual access, unless an allow rule for exactly that device says what it gets. */
function deviceRules(devices: nri.LinuxDevice[], given: DeviceRule[] = []): DeviceRule[] {
  const isFor = (rule: DeviceRule, { type, major, minor }: DeviceRule): boolean =>
    rule.allow && rule.type === type && rule.major === major && rule.minor === minor;
  const usual = devices
    .filter(({ path, type }) => removedKey(path) === undefined && type !== 'p')
    .map(({ type, major, minor }) => ({
      allow: true,
      type: type === 'u' ? 'c' : type,
      major: narrow(major),
      minor: narrow(minor),
      access: type === 'b' ? 'rwm' : 'rw',
    }));
  return [
    ...usual.filter((rule) => !given.some((other) => isFor(other, rule))),
    // runc refuses a rule that grants nothing.
    ...given.filter((rule) => rule.access || !rule.allow),
  ];
}

function adjustResources({ resources }: Linux, change: nri.LinuxContainerAdjustment): Linux['resources'] {
  const { devices, ...given } = resourcesToOci(
    change.resources && { ...change.resources, rdtClass: undefined },
  );
  const rules = deviceRules(change.devices, devices);
  if (!change.resources && rules.length === 0) return resources;
  const merged = mergeResources(resources ?? {}, rules.length > 0 ? { ...given, devices: rules } : given);
  if (change.resources?.blockioClass) delete merged.blockIO;
  return merged;
}

function adjustRdt({ intelRdt }: Linux, { rdt, resources }: nri.LinuxContainerAdjustment): Linux['intelRdt'] {
  // An RDT class is the name of a resctrl group, and so is a CLOS id.
  const className = resources?.rdtClass?.value;
  const base = rdt?.remove || className !== undefined ? undefined : intelRdt;
  const given = defined({
    closID: rdt?.closId?.value ?? (className || undefined),
    schemata: rdt?.schemata?.value,
    enableMonitoring: rdt?.enableMonitoring?.value,
  });
  return Object.keys(given).length > 0 ? { ...base, ...given } : base;
}

function adjustLinux(linux: Linux, change: nri.LinuxContainerAdjustment): Linux {
  const namespaces = change.namespaces.map(({ type, path }) => (path ? { type, path } : { type }));
  const links = Object.entries(change.netDevices).map(([link, { name }]) => [link, name ? { name } : {}]);
  return defined({
    ...linux,
    devices: editList(linux.devices, change.devices.map(deviceToOci), ({ path }) => path),
    namespaces: editList(linux.namespaces, namespaces, ({ type }) => type),
    sysctl: editMap(linux.sysctl, change.sysctl),
    netDevices: editMap(linux.netDevices, Object.fromEntries(links)),
    cgroupsPath: change.cgroupsPath || linux.cgroupsPath,
    seccomp: change.seccompPolicy ? seccompToOci(change.seccompPolicy) : linux.seccomp,
    memoryPolicy: change.memoryPolicy ? memoryPolicyToOci(change.memoryPolicy) : linux.memoryPolicy,
    resources: adjustResources(linux, change),
    intelRdt: adjustRdt(linux, change),
  });
}

/** A mount propagates only as far as the root does. */
function withPropagation(linux: Linux, mounts: nri.Mount[]): Linux {
  const wanted = new Set([linux.rootfsPropagation, ...mounts.flatMap(({ options }) => options)]);
  const rootfsPropagation = ['rshared', 'rslave'].find((mode) => wanted.has(mode));
  return rootfsPropagation ? { ...linux, rootfsPropagation } : linux;
}

/**
 * The spec with every field of the adjustment applied, except CDI names, which are for plugins to resolve.
 * Throws for a value that a spec cannot hold. `spec` is unchanged, and shares its untouched parts with the result.
 */
export function applyAdjustment(spec: Spec, adjustment: nri.ContainerAdjustment): Spec {
  const mounts = editList(spec.mounts, adjustment.mounts.map(mountToOci), ({ destination }) => destination);
  let { hooks } = spec;
  for (const stage of HOOK_STAGES) {
    const added = adjustment.hooks?.[stage].map(hookToOci) ?? [];
    if (added.length > 0) hooks = { ...hooks, [stage]: [...(hooks?.[stage] ?? []), ...added] };
  }
  return defined({
    ...spec,
    annotations: editMap(spec.annotations, adjustment.annotations),
    process: adjustProcess(spec.process, adjustment),
    mounts: adjustment.mounts.length > 0 ? mounts?.toSorted(parentsFirst) : mounts,
    hooks,
    linux: withPropagation(
      adjustment.linux ? adjustLinux(spec.linux, adjustment.linux) : spec.linux,
      adjustment.mounts,
    ),
  });
}
