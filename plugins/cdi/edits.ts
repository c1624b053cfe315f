// A spec's `containerEdits`.
import {
  flag,
  listOf,
  matching,
  optional,
  type Reader,
  record,
  requiredText,
  text,
  uint32,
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

const env = listOf(matching(/^[^=]+=/, 'NAME=VALUE'));

const deviceNode = record<DeviceNode>({
  path: requiredText,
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
  path: requiredText,
  args: listOf(text),
  env,
  timeout: optional(uint32),
});

const intelRdt = record<IntelRdt>({
  closID: matching(/^(\/|(?!\.\.?$)[^/\n]{0,4095})$/, 'a file name'),
  l3CacheSchema: text,
  memBwSchema: text,
  schemata: optional(listOf(text)),
  enableMonitoring: flag,
});

export const readEdits: Reader<Edits> = record<Edits>({
  env,
  deviceNodes: listOf(deviceNode),
  netDevices: listOf(record({ hostInterfaceName: requiredText, name: requiredText })),
  hooks: listOf(hook),
  mounts: listOf(
    record<Mount>({ hostPath: requiredText, containerPath: requiredText, type: text, options: listOf(text) }),
  ),
  intelRdt: optional(intelRdt),
  additionalGids: listOf(uint32),
});

export function isEmpty({ intelRdt, ...lists }: Edits): boolean {
  return !intelRdt && Object.values(lists).every((list) => list.length === 0);
}
