import * as nri from '../../proto/gen/nri.ts';
import { DavitError } from '../base/errors.ts';
import type { Resources } from '../base/oci-spec.ts';
import { withEdit, withRecordedEdit, withValueAt } from '../nri/edits.ts';
import { ADJUSTMENT_RULES, type FieldRule } from '../nri/fields.ts';
import { mergeResources, resourcesToNri } from '../nri/resources.ts';
import * as convert from '../nri/to-nri.ts';
import { boxedWide, defined } from '../nri/values.ts';
import type { Adjust } from './adjust.ts';

const RULES = new Map(ADJUSTMENT_RULES.map((rule) => [rule.name, rule]));

export interface AdjustmentBuilder {
  adjust: Adjust;
  /** Undefined if nothing was asked for. */
  build(): nri.ContainerAdjustment | undefined;
}

export function adjustmentBuilder(): AdjustmentBuilder {
  let draft: object | undefined;
  let resources: Resources | undefined;
  const resolved = new Set<string>();

  function set(field: string, value: unknown, key?: string): Adjust {
    const rule = RULES.get(field) as FieldRule;
    // On the wire a leading dash would turn this into a removal.
    if (key === '' || (rule.removal && key?.startsWith('-'))) {
      throw new DavitError(
        'InvalidArgument',
        `${field}: the key ${JSON.stringify(key)} is empty or starts with a dash`,
      );
    }
    // A namespace cannot be both removed and set in one reply.
    draft = (rule.removal === 'claims' ? withRecordedEdit : withEdit)(draft, { rule, key, value });
    return adjust;
  }

  function remove(field: string, key: string): Adjust {
    draft = withRecordedEdit(draft, { rule: RULES.get(field) as FieldRule, key });
    return adjust;
  }

  function replace(path: string[], value: unknown): Adjust {
    draft = withValueAt(draft, path, value);
    return adjust;
  }

  const adjust: Adjust = {
    setAnnotation: (key, value) => set('annotations', value, key),
    removeAnnotation: (key) => remove('annotations', key),
    setEnv: (key, value) => set('env', { key, value }, key),
    removeEnv: (key) => remove('env', key),
    setArgs(args, options) {
      // On the wire no arguments mean no change, and an empty first one means override.
      if (!args[0]) throw new DavitError('InvalidArgument', 'args: the first must name a program');
      return set('args', options?.override ? ['', ...args] : args);
    },
    addMount(mount) {
      const isPlain = mount.type === undefined && mount.options === undefined;
      return set(
        'mounts',
        isPlain ? { ...mount, type: 'bind', options: ['rbind'] } : mount,
        mount.destination,
      );
    },
    removeMount: (destination) => remove('mounts', destination),
    addDevice({ access, ...device }) {
      const { type, major, minor } = device;
      if (access !== undefined && type !== 'p') {
        adjust.setResources({
          devices: [{ allow: true, type: type === 'u' ? 'c' : type, major, minor, access }],
        });
      }
      return set('devices', convert.deviceToNri(device), device.path);
    },
    removeDevice: (path) => remove('devices', path),
    addNetDevice: (hostName, name) => set('net_devices', { name }, hostName),
    removeNetDevice: (hostName) => remove('net_devices', hostName),
    addHook: (stage, hook) =>
      set(`hooks.${stage.replace(/[A-Z]/, '_$&').toLowerCase()}`, convert.hookToNri(hook)),
    setRlimit: (type, limits) => set('rlimits', convert.rlimitToNri({ type, ...limits }), type),
    setResources(change) {
      resources = mergeResources(resources ?? {}, change);
      return replace(['linux', 'resources'], resourcesToNri(resources));
    },
    setSysctl: (key, value) => set('sysctl', value, key),
    removeSysctl: (key) => remove('sysctl', key),
    setNamespace: (type, path) => set('namespaces', { type, path }, type),
    removeNamespace: (type) => remove('namespaces', type),
    setCgroupsPath: (path) => set('cgroups_path', path),
    setOomScoreAdj: (score) => set('oom_score_adj', boxedWide(score)),
    setIoPriority: (priority) => set('io_priority', convert.ioPriorityToNri(priority)),
    setScheduler: (scheduler) => set('scheduler', convert.schedulerToNri(scheduler)),
    setMemoryPolicy: (policy) => set('memory_policy', convert.memoryPolicyToNri(policy)),
    setSeccomp: (policy) => set('seccomp_policy', convert.seccompToNri(policy)),
    setRdt(rdt) {
      const { remove: _unset, ...fields } = convert.rdtToNri(rdt);
      for (const [name, value] of Object.entries(defined(fields))) replace(['linux', 'rdt', name], value);
      return adjust;
    },
    removeRdt: () => replace(['linux', 'rdt'], { remove: true }),
    addCdiDevice: (name) => set('cdi_devices', { name }, name),
    markCdiDeviceResolved: (name) => replace(['resolvedCdiDevices'], [...resolved.add(name)]),
    addGroup: (gid) => set('additional_gids', gid),
  };
  return { adjust, build: () => draft && nri.ContainerAdjustment.create(draft) };
}
