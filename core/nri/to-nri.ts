// Parts of an OCI spec as NRI messages.
import * as nri from '../../proto/gen/nri.ts';
import type { Device, Hook, Hooks, Linux, Process, Seccomp } from '../base/oci-spec.ts';
import { HOOK_STAGES } from '../base/oci-spec.ts';
import { boxed, boxedWide, enumValue, wide } from './values.ts';

export function hookToNri(hook: Hook): nri.Hook {
  return nri.Hook.create({ ...hook, timeout: boxedWide(hook.timeout) });
}

export function hooksToNri(hooks: Hooks): nri.Hooks {
  return nri.Hooks.create(
    Object.fromEntries(HOOK_STAGES.map((stage) => [stage, hooks[stage]?.map(hookToNri)])),
  );
}

export function deviceToNri({ path, type, major, minor, fileMode, uid, gid }: Device): nri.LinuxDevice {
  const ownership = { fileMode: boxed(fileMode), uid: boxed(uid), gid: boxed(gid) };
  return nri.LinuxDevice.create({ path, type, major: wide(major), minor: wide(minor), ...ownership });
}

export function rlimitToNri({ type, hard, soft }: NonNullable<Process['rlimits']>[number]): nri.POSIXRlimit {
  return { type, hard: BigInt(hard), soft: BigInt(soft) };
}

export function ioPriorityToNri(priority: NonNullable<Process['ioPriority']>): nri.LinuxIOPriority {
  return { class: enumValue(nri.IOPrioClass, priority.class), priority: priority.priority };
}

export function schedulerToNri(scheduler: NonNullable<Process['scheduler']>): nri.LinuxScheduler {
  return nri.LinuxScheduler.create({
    ...scheduler,
    policy: enumValue(nri.LinuxSchedulerPolicy, scheduler.policy),
    flags: scheduler.flags?.map((flag) => enumValue(nri.LinuxSchedulerFlag, flag)),
    runtime: wide(scheduler.runtime),
    deadline: wide(scheduler.deadline),
    period: wide(scheduler.period),
  });
}

export function memoryPolicyToNri(policy: NonNullable<Linux['memoryPolicy']>): nri.LinuxMemoryPolicy {
  const { mode, nodes = '', flags = [] } = policy;
  return {
    mode: enumValue(nri.MpolMode, mode),
    nodes,
    flags: flags.map((flag) => enumValue(nri.MpolFlag, flag)),
  };
}

export function seccompToNri(seccomp: Seccomp): nri.LinuxSeccomp {
  return nri.LinuxSeccomp.create({
    ...seccomp,
    defaultErrno: boxed(seccomp.defaultErrnoRet),
    syscalls: seccomp.syscalls?.map((rule) => ({
      ...rule,
      errnoRet: boxed(rule.errnoRet),
      args: rule.args?.map((arg) => ({ ...arg, value: wide(arg.value), valueTwo: wide(arg.valueTwo) })),
    })),
  });
}

export function rdtToNri({
  closID,
  schemata,
  enableMonitoring,
}: NonNullable<Linux['intelRdt']>): nri.LinuxRdt {
  return nri.LinuxRdt.create({
    closId: boxed(closID),
    schemata: boxed(schemata),
    enableMonitoring: boxed(enableMonitoring),
  });
}
