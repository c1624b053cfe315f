// A spec's `containerEdits`.
import {
  fail,
  flag,
  listOf,
  matching,
  optional,
  type Reader,
  record,
  refuseRepeats,
  requiredText,
  text,
  uint32,
  valuesOf,
} from './shapes.ts';

const HOOK_NAMES = [
  'prestart',
  'createRuntime',
  'createContainer',
  'startContainer',
  'poststart',
  'poststop',
] as const;

export interface DeviceNode {
  path: string;
  hostPath: string;
  type: string;
  major?: number;
  minor?: number;
  fileMode?: number;
  permissions: string;
  uid?: number;
  gid?: number;
}

export interface Mount {
  hostPath: string;
  containerPath: string;
  type: string;
  options: string[];
}

interface Hook {
  hookName: (typeof HOOK_NAMES)[number];
  path: string;
  args: string[];
  env: string[];
  timeout?: number;
}

interface IntelRdt {
  closID: string;
  l3CacheSchema: string;
  memBwSchema: string;
  schemata?: string[];
  enableMonitoring: boolean;
  /** This and `enableMBM` became `enableMonitoring` in 1.1.0. */
  enableCMT?: boolean;
  enableMBM?: boolean;
}

export interface Edits {
  env: string[];
  deviceNodes: DeviceNode[];
  netDevices: { hostInterfaceName: string; name: string }[];
  hooks: Hook[];
  mounts: Mount[];
  intelRdt?: IntelRdt;
  additionalGids: number[];
}

// In NRI, a key that starts with a dash is a removal.
const key = matching(/^[^-]/, 'text that does not start with a dash');

const deviceNode = record<DeviceNode>({
  path: key,
  hostPath: text,
  type: matching(/^[bcup]?$/, 'one of b, c, u, p'),
  major: optional(uint32),
  minor: optional(uint32),
  fileMode: optional(uint32),
  permissions: matching(/^([rwm]*|none)$/, 'any of the letters rwm, or none'),
  uid: optional(uint32),
  gid: optional(uint32),
});

const hook = record<Hook>({
  hookName: matching(new RegExp(`^(${HOOK_NAMES.join('|')})$`), `one of ${HOOK_NAMES.join(', ')}`) as Reader<
    Hook['hookName']
  >,
  path: matching(/^\//, 'an absolute path'),
  args: valuesOf(text),
  env: valuesOf(matching(/^[^=]+=/, 'NAME=VALUE')),
  timeout: optional((value, field) => uint32(value, field) || fail(field, 'must be above 0, or left out')),
});

const intelRdt = record<IntelRdt>({
  closID: matching(/^(\/|(?!\.\.?$)[^/\n]{0,4095})$/, 'a file name'),
  l3CacheSchema: text,
  memBwSchema: text,
  schemata: optional(valuesOf(text)),
  enableMonitoring: flag,
  enableCMT: optional(flag),
  enableMBM: optional(flag),
});

function netDevices(value: unknown, field: string): Edits['netDevices'] {
  const links = listOf(record({ hostInterfaceName: key, name: requiredText }))(value, field);
  refuseRepeats(links, 'hostInterfaceName', field);
  refuseRepeats(links, 'name', field);
  return links;
}

export const readEdits: Reader<Edits> = record<Edits>({
  env: valuesOf(matching(/^[^=-][^=]*=/, 'NAME=VALUE')),
  deviceNodes: listOf(deviceNode),
  netDevices,
  hooks: listOf(hook),
  mounts: listOf(
    record<Mount>({ hostPath: requiredText, containerPath: key, type: text, options: valuesOf(text) }),
  ),
  intelRdt: optional(intelRdt),
  additionalGids: valuesOf(uint32),
});

export function isEmpty({ intelRdt, ...lists }: Edits): boolean {
  return !intelRdt && Object.values(lists).every((list) => list.length === 0);
}
