// Random plugin replies. Keys come from small pools, so that plugins meet.
import fc from 'fast-check';
import type { Spec } from '../../../core/base/oci-spec.ts';
import { HOOK_STAGES } from '../../../core/base/oci-spec.ts';
import type { DefaultValidatorOptions } from '../../../core/nri/default-validator.ts';
import * as nri from '../../../proto/gen/nri.ts';
import type { Init } from '../../../proto/runtime.ts';

export const PLUGINS = ['10-a', '20-b', '30-c', '40-d'];
export const TARGET = 'target';

export interface Scenario {
  call: 'create' | 'update' | 'stop';
  spec: Spec;
  /** One for each of the first `PLUGINS`. */
  replies: nri.CreateContainerResponse[];
  /** What the client of an update asks for. */
  resources?: Init<nri.LinuxResources>;
  validator?: DefaultValidatorOptions;
  podAnnotations?: Record<string, string>;
  seccompProfile?: Init<nri.SecurityProfile>;
}

export const BARE_SPEC: Spec = {
  ociVersion: '1.2.0',
  root: { path: 'rootfs' },
  process: { user: { uid: 0, gid: 0 }, args: ['sh'], cwd: '/' },
  linux: {},
};

/** Has the first key of each pool. */
export const FULL_SPEC: Spec = {
  ...BARE_SPEC,
  annotations: { one: 'spec' },
  mounts: [{ destination: '/m', type: 'tmpfs', source: 'tmpfs' }],
  hooks: { prestart: [{ path: '/spec' }] },
  process: {
    ...BARE_SPEC.process,
    env: ['A=spec', 'PATH=/bin'],
    rlimits: [{ type: 'RLIMIT_NOFILE', hard: 9, soft: 8 }],
    oomScoreAdj: 5,
  },
  linux: {
    namespaces: [{ type: 'ipc' }, { type: 'mount' }],
    devices: [{ path: '/dev/a', type: 'c', major: 1, minor: 3 }],
    sysctl: { 'net.a': 'spec' },
    netDevices: { eth1: { name: 'spec' } },
    intelRdt: { closID: 'spec', schemata: ['L3:0=f'] },
    cgroupsPath: '/spec',
    resources: {
      memory: { limit: 4096, swap: 8192 },
      cpu: { shares: 2, cpus: '0' },
      pids: { limit: 50 },
      hugepageLimits: [{ pageSize: '2MB', limit: 0 }],
      unified: { 'io.weight': 'spec' },
      devices: [{ allow: false, access: 'rwm' }],
    },
  },
};

type Fields = Record<string, fc.Arbitrary<unknown>>;

const pick = <const T>(...values: T[]) => fc.constantFrom(...values);
const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 2 });
const box = (value: fc.Arbitrary<unknown>) => fc.record({ value });
const word = pick('', 'x', 'y', 'a=b', 'é ü');
const small = fc.nat(7);
const signed = pick(0n, -1n, 1n, 4096n, 2n ** 63n - 1n);
const unsigned = pick(0n, 1n, 4096n, 2n ** 64n - 1n);

function sometimes<T>(percent: number, value: fc.Arbitrary<T>): fc.Arbitrary<T | undefined> {
  return fc.oneof(
    { weight: 100 - percent, arbitrary: fc.constant(undefined) },
    { weight: percent, arbitrary: value },
  );
}

function sparse(percent: number, fields: Fields, always: Fields = {}) {
  const optional = Object.entries(fields).map(([name, value]) => [name, sometimes(percent, value)]);
  return fc.record({ ...Object.fromEntries(optional), ...always } as Fields);
}

/** Sets, removals, take-overs in either order, and now and then a key that is set twice. */
function entries(keys: string[], value: fc.Arbitrary<unknown>, removable = true) {
  const set = [[''], [''], [''], [''], [''], ['']];
  const marks = removable ? [...set, ['-'], ['-'], ['-', ''], ['-', ''], ['', '-']] : set;
  const edit = fc.tuple(pick(...keys), pick(...marks, ...marks, ...marks, ['', '']), value);
  return fc
    .uniqueArray(edit, { minLength: 1, maxLength: 2, selector: ([key]) => key })
    .map((edits) => edits.flatMap(([key, used, given]) => used.map((mark) => [mark + key, given] as const)));
}

const map = (...args: Parameters<typeof entries>) => entries(...args).map(Object.fromEntries);
const list = (keyName: string, keys: string[], fields: Fields, removable = true) =>
  entries(keys, fc.record(fields), removable).map((items) =>
    items.map(([key, item]) => ({ [keyName]: key, ...(!key.startsWith('-') && (item as object)) })),
  );

/** Upstream loses `pids` and `devices` in updates, so there they are made rare. */
function resources(percent: number, rarePercent = percent) {
  const [int, uint, flag] = [box(signed), box(unsigned), box(fc.boolean())];
  const limits = { limit: int, reservation: int, swap: int, kernel: int, kernelTcp: int };
  const times = { quota: int, period: uint, realtimeRuntime: int, realtimePeriod: uint };
  return sparse(
    percent,
    {
      hugepageLimits: list('pageSize', ['2MB', '1GB', '64KB'], { limit: unsigned }, false),
      unified: map(['io.weight', 'memory.high', 'cpu.idle'], word, false),
      blockioClass: box(word),
      rdtClass: box(word),
    },
    {
      pids: sometimes(rarePercent, fc.record({ limit: signed })),
      devices: sometimes(
        rarePercent,
        few(
          sparse(
            70,
            { allow: fc.boolean(), type: pick('c', 'b'), major: int, minor: int },
            { access: pick('r', 'rwm') },
          ),
        ),
      ),
      memory: sometimes(
        50,
        sparse(percent, { ...limits, swappiness: uint, disableOomKiller: flag, useHierarchy: flag }),
      ),
      cpu: sometimes(
        80,
        sparse(percent, { ...times, shares: uint, cpus: pick('1', '0-3'), mems: pick('0', '1') }),
      ),
    },
  );
}

const hook = sparse(
  50,
  { args: few(word), env: few(pick('H=1')), timeout: box(pick(1n, 9n)) },
  { path: pick('/h', '/i') },
);
const syscall = sparse(
  50,
  {
    errnoRet: box(small),
    args: few(fc.record({ index: small, value: unsigned, valueTwo: unsigned, op: pick('SCMP_CMP_EQ') })),
  },
  { names: pick(['kill'], ['read', 'write']), action: pick('SCMP_ACT_ERRNO', 'SCMP_ACT_LOG') },
);
const seccompPolicy = sparse(
  40,
  {
    defaultErrno: box(small),
    architectures: few(pick('SCMP_ARCH_X86_64')),
    flags: few(pick('SECCOMP_FILTER_FLAG_LOG')),
    listenerPath: word,
    listenerMetadata: word,
    syscalls: few(syscall),
  },
  { defaultAction: pick('SCMP_ACT_ALLOW', 'SCMP_ACT_ERRNO') },
);

function adjustment(percent: number) {
  const owner = sometimes(50, box(small));
  const linux = sparse(
    percent,
    {
      cgroupsPath: pick('/x', '/y'),
      oomScoreAdj: box(pick(0n, -999n, 1000n)),
      ioPriority: fc.record({ class: fc.nat(3), priority: small }),
      seccompPolicy,
      scheduler: fc.record({
        policy: small,
        nice: small,
        priority: small,
        flags: few(fc.nat(6)),
        runtime: unsigned,
        deadline: unsigned,
        period: unsigned,
      }),
      memoryPolicy: fc.record({ mode: fc.nat(6), nodes: pick('', '0-1'), flags: few(fc.nat(2)) }),
      rdt: sparse(40, {
        closId: box(word),
        schemata: box(few(word)),
        enableMonitoring: box(fc.boolean()),
        remove: pick(true),
      }),
      namespaces: list('type', ['ipc', 'network', 'uts', 'pid'], { path: pick('', '/ns') }),
    },
    {
      devices: sometimes(
        percent * 2,
        list('path', ['/dev/a', '/dev/b', '/dev/c'], {
          type: pick('c', 'b'),
          major: pick(7n, 200n),
          minor: pick(0n, 2n),
          fileMode: sometimes(50, box(pick(0o666, 0o400))),
          uid: owner,
          gid: owner,
        }),
      ),
      sysctl: sometimes(percent * 2, map(['net.a', 'net.b', 'kernel.c'], word)),
      netDevices: sometimes(percent * 2, map(['eth1', 'eth2', 'eth3'], fc.record({ name: word }))),
      resources: sometimes(70, resources(percent)),
    },
  );
  const keyed = sparse(percent * 2, {
    annotations: map(['one', 'two', 'example.com/three'], word),
    env: list('key', ['A', 'B', 'C'], { value: word }),
    mounts: list('destination', ['/m', '/m/below', '/a', '/z'], {
      type: pick('bind'),
      source: pick('/s', '/t'),
      options: few(pick('ro', 'rbind')),
    }),
    hooks: sparse(30, Object.fromEntries(HOOK_STAGES.map((stage) => [stage, few(hook)]))),
  });
  const others = sparse(
    percent,
    {
      args: pick(['x'], ['y', '', 'z'], ['', 'x'], ['', 'y', 'z'], ['']),
      rlimits: list(
        'type',
        ['RLIMIT_NOFILE', 'RLIMIT_CORE', 'RLIMIT_AS'],
        { hard: unsigned, soft: unsigned },
        false,
      ),
      cdiDevices: list('name', ['example.com/gpu=0', 'example.com/gpu=1', 'example.com/nic=0'], {}, false),
    },
    { linux: sometimes(90, linux) },
  );
  return fc.tuple(keyed, others).map((parts) => Object.assign({}, ...parts));
}

function replies(call: Scenario['call'], percent: number) {
  const others = ['other-1', 'other-2', 'other-3'];
  const ids = call === 'create' ? [...Array(9).fill(others).flat(), TARGET] : [...others, TARGET, TARGET];
  const update = fc.record({
    containerId: pick(...ids),
    linux: sometimes(98, fc.record({ resources: resources(percent + 12, 2) })),
    ignoreFailure: pick(false, false, true),
  });
  const reply = fc.record({
    adjust: call === 'create' ? sometimes(95, adjustment(percent)) : fc.constant(undefined),
    update: sometimes(call === 'create' ? 20 : 95, fc.array(update, { minLength: 1, maxLength: 2 })),
  });
  return fc.array(reply.map(nri.CreateContainerResponse.create), { minLength: 2, maxLength: PLUGINS.length });
}

const on = pick(true);
const validator = sparse(
  20,
  {
    reject_oci_hook_adjustment: on,
    reject_runtime_default_seccomp_adjustment: on,
    reject_unconfined_seccomp_adjustment: on,
    reject_custom_seccomp_adjustment: on,
    reject_namespace_adjustment: on,
    reject_sysctl_adjustment: on,
    required_plugins: few(pick('a', '20-b', '30-b', 'absent')),
  },
  { enable: on, tolerate_missing_plugins_annotation: pick('', 'tolerate') },
);
const scoped = (key: string, value: fc.Arbitrary<string>): Fields =>
  Object.fromEntries(['', '/pod', '/container.app', '/container.other'].map((scope) => [key + scope, value]));
const podAnnotations = sparse(8, {
  ...scoped('tolerate', pick('true', 'T', '0', 'false', 'yes', '')),
  ...scoped(
    'required-plugins.noderesource.dev',
    pick('[a, 40-d]', '- c', '[absent]', '[]', '', 'a', '[', '{a: b}'),
  ),
}).map((all) => Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)));

export function scenarios(call: Scenario['call']): fc.Arbitrary<Scenario> {
  return fc.noBias(
    fc.record({
      call: fc.constant(call),
      spec: pick(BARE_SPEC, FULL_SPEC),
      replies: fc.oneof(...[3, 6, 10, 18].map((percent) => replies(call, percent))),
      resources: resources(15),
      validator,
      podAnnotations,
      seccompProfile: sometimes(75, fc.record({ profileType: fc.nat(2) })),
    }),
  ) as fc.Arbitrary<Scenario>;
}

/** A scenario written by hand, on `FULL_SPEC`. */
export function scenario(
  call: Scenario['call'],
  given: Init<nri.CreateContainerResponse>[],
  rest: Partial<Scenario> = {},
): Scenario {
  return {
    call,
    spec: FULL_SPEC,
    replies: given.map((reply) => nri.CreateContainerResponse.create(reply)),
    ...rest,
  };
}
