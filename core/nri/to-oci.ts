// NRI messages as parts of an OCI spec.
import * as nri from '../../proto/gen/nri.ts';
import type { Device, Hook, Linux, Process, Seccomp, SpecMount } from '../base/oci-spec.ts';
import { defined, enumName, narrow, unlessEmpty } from './values.ts';

export function mountToOci({ destination, type, source, options }: nri.Mount): SpecMount {
  return defined({
    destination,
    type: type || undefined,
    source: source || undefined,
    options: unlessEmpty(options),
  });
}

export function hookToOci({ path, args, env, timeout }: nri.Hook): Hook {
  return defined({
    path,
    args: unlessEmpty(args),
    env: unlessEmpty(env),
    timeout: timeout && Number(timeout.value),
  });
}

export function deviceToOci({ path, type, major, minor, fileMode, uid, gid }: nri.LinuxDevice): Device {
  const ownership = { fileMode: fileMode?.value, uid: uid?.value, gid: gid?.value };
  return defined({ path, type, major: narrow(major), minor: narrow(minor), ...ownership });
}

/** Undefined for the class that means none. */
export function ioPriorityToOci(priority: nri.LinuxIOPriority): Process['ioPriority'] {
  if (priority.class === nri.IOPrioClass.IOPRIO_CLASS_NONE) return undefined;
  return {
    class: enumName(nri.IOPrioClass, priority.class, 'io_priority.class'),
    priority: priority.priority,
  };
}

/** Undefined for the policy that means none. */
export function schedulerToOci(scheduler: nri.LinuxScheduler): Process['scheduler'] {
  if (scheduler.policy === nri.LinuxSchedulerPolicy.SCHED_NONE) return undefined;
  return defined({
    policy: enumName(nri.LinuxSchedulerPolicy, scheduler.policy, 'scheduler.policy'),
    nice: scheduler.nice || undefined,
    priority: scheduler.priority || undefined,
    flags: unlessEmpty(
      scheduler.flags.map((flag) => enumName(nri.LinuxSchedulerFlag, flag, 'scheduler.flags')),
    ),
    runtime: narrow(scheduler.runtime) || undefined,
    deadline: narrow(scheduler.deadline) || undefined,
    period: narrow(scheduler.period) || undefined,
  });
}

export function memoryPolicyToOci({ mode, nodes, flags }: nri.LinuxMemoryPolicy): Linux['memoryPolicy'] {
  return defined({
    mode: enumName(nri.MpolMode, mode, 'memory_policy.mode'),
    nodes,
    flags: unlessEmpty(flags.map((flag) => enumName(nri.MpolFlag, flag, 'memory_policy.flags'))),
  });
}

export function seccompToOci(seccomp: nri.LinuxSeccomp): Seccomp {
  const syscalls = seccomp.syscalls.map(({ names, action, errnoRet, args }) =>
    defined({
      names,
      action,
      errnoRet: errnoRet?.value,
      args: unlessEmpty(
        args.map(({ index, value, valueTwo, op }) =>
          defined({ index, value: narrow(value), valueTwo: narrow(valueTwo) || undefined, op }),
        ),
      ),
    }),
  );
  return defined({
    defaultAction: seccomp.defaultAction,
    defaultErrnoRet: seccomp.defaultErrno?.value,
    architectures: unlessEmpty(seccomp.architectures),
    flags: unlessEmpty(seccomp.flags),
    listenerPath: seccomp.listenerPath || undefined,
    listenerMetadata: seccomp.listenerMetadata || undefined,
    syscalls: unlessEmpty(syscalls),
  });
}
