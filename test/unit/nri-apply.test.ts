import assert from 'node:assert/strict';
import { test } from 'node:test';
import { applyAdjustment } from '../../core/nri/apply.ts';
import * as nri from '../../proto/gen/nri.ts';
import type { Init } from '../../proto/runtime.ts';
import { FULL_SPEC } from '../support/merge/scenarios.ts';

const apply = (adjust: Init<nri.ContainerAdjustment>, spec = FULL_SPEC) =>
  applyAdjustment(spec, nri.ContainerAdjustment.create(adjust));

test('an empty adjustment changes nothing', () => {
  assert.deepEqual(apply({}), FULL_SPEC);
  assert.deepEqual(apply({ hooks: {}, linux: { resources: { memory: {}, cpu: {} }, rdt: {} } }), FULL_SPEC);
});

test('a variable is set in place, once, and another removed', () => {
  const spec = { ...FULL_SPEC, process: { ...FULL_SPEC.process, env: ['A=0', 'B=1', 'C=1', 'A=1'] } };
  assert.deepEqual(apply({ env: [{ key: 'A', value: '2' }, { key: '-B' }] }, spec).process.env, [
    'A=2',
    'C=1',
  ]);
});

test('removals alone remove', () => {
  const { mounts, linux } = apply({
    mounts: [{ destination: '-/m' }],
    linux: { devices: [{ path: '-/dev/a' }], namespaces: [{ type: '-ipc' }], rdt: { remove: true } },
  });
  assert.deepEqual(
    [mounts, linux.devices, linux.namespaces, linux.intelRdt],
    [[], [], [{ type: 'mount' }], undefined],
  );
  assert.deepEqual(linux.resources, FULL_SPEC.linux.resources);
});

test('parents are mounted first, and the root propagates as far as its mounts ask', () => {
  const { mounts, linux } = apply({
    mounts: [{ destination: '/a/b/c' }, { destination: '/a/b/', options: ['rslave'] }, { destination: '/z' }],
  });
  assert.deepEqual(
    mounts?.map(({ destination }) => destination),
    ['/m', '/z', '/a/b/', '/a/b/c'],
  );
  assert.equal(linux.rootfsPropagation, 'rslave');
  const shared = apply({ mounts: [{ destination: '/a', options: ['rshared'] }] });
  assert.equal(
    apply({ mounts: [{ destination: '/b', options: ['rslave'] }] }, shared).linux.rootfsPropagation,
    'rshared',
  );
});

test('a device gets the access of its type', () => {
  const devices = ['c', 'b', 'u', 'p'].map((type, at) => ({
    path: `/dev/${type}`,
    type,
    major: 9n,
    minor: BigInt(at),
  }));
  const rules = apply({ linux: { devices } }).linux.resources?.devices?.slice(1);
  assert.deepEqual(
    rules?.map(({ type, minor, access }) => `${type} ${minor} ${access}`),
    ['c 0 rw', 'b 1 rwm', 'c 2 rw'],
  );
});

test('a device whose own rule grants nothing gets no rule', () => {
  const rule = { allow: true, type: 'c', major: { value: 9n }, minor: { value: 0n } };
  const { linux } = apply({
    linux: { devices: [{ path: '/dev/x', type: 'c', major: 9n }], resources: { devices: [rule] } },
  });
  assert.deepEqual(linux.resources?.devices, FULL_SPEC.linux.resources?.devices);
});

test('64-bit values and zeros arrive exact', () => {
  const most = 2n ** 64n - 1n;
  const { process, linux } = apply({
    rlimits: [{ type: 'RLIMIT_CORE', hard: most, soft: most }],
    linux: { oomScoreAdj: {}, resources: { memory: { swappiness: {} } } },
  });
  assert.deepEqual(process.rlimits?.at(-1), { type: 'RLIMIT_CORE', hard: most, soft: most });
  assert.equal(process.oomScoreAdj, 0);
  assert.deepEqual(linux.resources?.memory, { limit: 4096, swap: 8192, swappiness: 0 });
});

test('groups are added once each', () => {
  const spec = apply({ additionalGids: [5, 6] });
  assert.deepEqual(apply({ additionalGids: [6, 7, 7] }, spec).process.user.additionalGids, [5, 6, 7]);
});

test('an unknown enum value is refused by name', () => {
  assert.throws(
    () => apply({ linux: { scheduler: { policy: 99 as never } } }),
    /scheduler.policy has the unknown value 99/,
  );
});
