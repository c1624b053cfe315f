// Edits as text for people.
import * as nri from '../../proto/gen/nri.ts';
import type { Edit } from './edits.ts';
import { enumName } from './values.ts';

/** One field that one plugin changed. Values are display text; absent means not set. */
export interface Change {
  field: string;
  from?: string;
  to?: string;
}

function words(...parts: unknown[]): string {
  return parts.filter((part) => part !== undefined && part !== '').join(' ');
}

function command(args: string[]): string {
  return args.map((arg) => (/^[\w@%+=:,./-]+$/.test(arg) ? arg : JSON.stringify(arg))).join(' ');
}

const FORMATS: Record<string, (value: never) => string> = {
  args: command,
  mounts: ({ source, type, options }: nri.Mount) => words(source, type, options.join(',')),
  devices: ({ type, major, minor }: nri.LinuxDevice) => `${type} ${major}:${minor}`,
  hooks: ({ path, args }: nri.Hook) => command([path, ...args.slice(1)]),
  rlimits: ({ soft, hard }: nri.POSIXRlimit) => `soft ${soft}, hard ${hard}`,
  namespaces: ({ path }: nri.LinuxNamespace) => path || 'new',
  cdi_devices: () => 'requested',
  net_devices: ({ name }: nri.LinuxNetDevice) => name || 'same name',
  io_priority: (value: nri.LinuxIOPriority) =>
    words(enumName(nri.IOPrioClass, value.class, 'io_priority.class'), value.priority),
  scheduler: ({ policy, nice, priority }: nri.LinuxScheduler) =>
    `${enumName(nri.LinuxSchedulerPolicy, policy, 'scheduler.policy')} nice ${nice}, priority ${priority}`,
  memory_policy: ({ mode, nodes }: nri.LinuxMemoryPolicy) =>
    words(enumName(nri.MpolMode, mode, 'memory_policy.mode'), nodes),
  seccomp_policy: ({ defaultAction, syscalls }: nri.LinuxSeccomp) =>
    `${defaultAction}, ${syscalls.length} rules`,
  'resources.devices': ({ allow, type, major, minor, access }: nri.LinuxDeviceCgroup) =>
    words(allow ? 'allow' : 'deny', type || 'a', `${major?.value ?? '*'}:${minor?.value ?? '*'}`, access),
};

function display({ rule }: Edit, value: unknown): string {
  const format = FORMATS[rule.name] ?? FORMATS[rule.path[0] ?? ''];
  if (format) return format(value as never);
  if (typeof value !== 'object') return String(value);
  const box = value as { value?: unknown; limit?: unknown };
  return String(box.value ?? box.limit);
}

export function fieldName({ rule, key }: Edit): string {
  return key === undefined ? rule.name : `${rule.name}[${key}]`;
}

/** Gathers one reply's edits. A key that is removed and then set is one change. */
export class ChangeList {
  readonly #changes = new Map<string | symbol, Change>();

  add(edit: Edit, previous: unknown): void {
    const field = fieldName(edit);
    const slot = edit.rule.shape === 'append' ? Symbol() : field;
    const change = this.#changes.get(slot) ?? {
      field,
      ...(previous !== undefined && { from: display(edit, previous) }),
    };
    if (edit.value !== undefined) change.to = display(edit, edit.value);
    this.#changes.set(slot, change);
  }

  list(): Change[] {
    return [...this.#changes.values()].filter(({ from, to }) => from !== undefined || to !== undefined);
  }
}
