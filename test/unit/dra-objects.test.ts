import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { parseYamlDocuments } from 'davit/sdk';
import fc from 'fast-check';
import { allocate } from '../../plugins/dra/allocator/index.ts';
import { withUsage } from '../../plugins/dra/objects/admission.ts';
import { checkObject } from '../../plugins/dra/objects/check.ts';
import { setStatus, unpublish } from '../../plugins/dra/objects/drivers.ts';
import { inventoryNow, setCdiKinds } from '../../plugins/dra/objects/inventory.ts';
import { Store } from '../../plugins/dra/objects/store.ts';
import { checkOverlap, deleteSlice, writeObject } from '../../plugins/dra/objects/write.ts';

const root = mkdtempSync(join(tmpdir(), 'dra-objects-'));
after(() => rmSync(root, { recursive: true }));
const newStore = () => new Store(mkdtempSync(join(root, 'store-')));

const V1 = 'resource.k8s.io/v1';
const claim = (name, exactly = {}, more = {}) => ({
  apiVersion: V1,
  kind: 'ResourceClaim',
  metadata: { name, namespace: 'default' },
  spec: {
    devices: { requests: [{ name: 'r', exactly: { deviceClassName: 'gpu.v.com', ...exactly } }], ...more },
  },
});
const slice = (name, devices, spec = {}) => ({
  apiVersion: V1,
  kind: 'ResourceSlice',
  metadata: { name },
  spec: { driver: 'd.com', pool: { name, resourceSliceCount: 1 }, allNodes: true, devices, ...spec },
});
const withDevice = (fields) => slice('s', [{ name: 'a', ...fields }]);
const standingFor = (string) => ({ name: 'a', attributes: { 'davit.dev/cdi': { string } } });
const quota = (hard) => ({
  apiVersion: 'v1',
  kind: 'ResourceQuota',
  metadata: { name: 'q', namespace: 'default' },
  spec: { hard },
});
const check = (object) => checkObject(object.kind, object);

async function apply(store, object) {
  const { kind, metadata } = object;
  const checked = await checkObject(kind, object, store.get(kind, metadata.name, metadata.namespace));
  return store.transaction(() => {
    const outcome = writeObject(store, kind, checked);
    if (kind === 'ResourceSlice') checkOverlap(store, checked);
    return outcome;
  });
}

/** Gives the new claim's CDI names, or nothing if it does not fit. */
async function take(store, name, deviceClassName = 'gpu.v.com') {
  await apply(store, claim(name, { deviceClassName }));
  const stored = store.get('ResourceClaim', name, 'default');
  const inventory = inventoryNow(store);
  const allocated = store.list('ResourceClaim').filter(({ status }) => status);
  const { results } = allocate({
    ...inventory,
    node: { name: 'n', labels: {} },
    allocated,
    claims: [stored],
  });
  if (!results) return undefined;
  await store.transaction(() =>
    store.put('ResourceClaim', { ...stored, status: { allocation: results[0] } }),
  );
  return results[0].devices.results
    .flatMap(({ driver, pool, device }) => inventory.cdiNamesOf(driver, pool, device))
    .join();
}

async function gpuHost() {
  const store = newStore();
  const devices = [{ name: 'all' }, { name: '0' }, { name: 'GPU-a', sameAs: '0' }, { name: 'MIG:1' }];
  setCdiKinds(store, [
    { kind: 'v.com/gpu', devices: devices.map((device) => ({ ...device, annotations: {} })) },
  ]);
  await apply(store, { apiVersion: V1, kind: 'DeviceClass', metadata: { name: 'any' } });
  return store;
}

test('a transaction is durable, unseen until it is, and undone by a throw', async () => {
  const folder = join(root, 'reopened');
  const store = new Store(folder);
  const seen = [];
  store.onChange((changes) => seen.push(...changes.map(({ name }) => name)));
  const pending = store.transaction(() => store.put('Namespace', { metadata: { name: 'a' } }));
  await Promise.resolve();
  assert.deepEqual(store.list('Namespace'), []);
  await pending;
  const failing = store.transaction(() => {
    store.delete('Namespace', 'a');
    assert.deepEqual(store.list('Namespace'), []);
    throw new Error('no');
  });
  await assert.rejects(failing, /no/);
  await apply(store, withDevice({ attributes: { big: { int: 2n ** 63n - 1n } } }));
  await store.close();
  const reopened = new Store(folder);
  assert.ok(reopened.get('Namespace', 'a'));
  assert.equal(reopened.get('ResourceSlice', 's').spec.devices[0].attributes.big.int, 2n ** 63n - 1n);
  assert.deepEqual(seen, ['a', 's']);
});

test('a fault names its field', async () => {
  const policy = (requestPolicy) =>
    withDevice({ allowMultipleAllocations: true, capacity: { m: { value: 8, requestPolicy } } });
  const many = (count, fields) => Array.from({ length: count }, (_, at) => ({ name: `d${at}`, ...fields }));
  for (const [object, message] of [
    [claim('c', { cuont: 1 }), /^spec.devices.requests\[0\].exactly.cuont is not a known field/],
    [claim('c', { count: 0 }), /exactly.count must be >= 1/],
    [claim('c', { allocationMode: 'All', count: 2 }), /count must be left out/],
    [claim('c', { selectors: [{ cel: { expression: 'device.' } }] }), /selectors\[0\].cel.expression: /],
    [claim('c', { capacity: { requests: { m: '1GB' } } }), /capacity.requests.m: /],
    [
      claim('c', {}, { constraints: [{ requests: ['x'], matchAttribute: 'a.b/c' }] }),
      /names x, which is not/,
    ],
    [claim('c', {}, { constraints: [{ matchAttribute: 'c' }] }), /matchAttribute must be DOMAIN\/NAME/],
    [{ ...claim('c'), status: { allocation: {} } }, /^status cannot be applied/],
    [{ ...claim('c'), apiVersion: 'v1' }, /^apiVersion must be/],
    [
      { ...claim('c'), apiVersion: `${V1}alpha2`, spec: { resourceClassName: 'x' } },
      /withdrew.*ResourceSlice/,
    ],
    [{ apiVersion: `${V1}alpha2`, kind: 'DeviceClass', driverName: 'd.com' }, /^driverName .*withdrew/],
    [{ ...claim('c'), metadata: { name: 'c', finalizers: ['a.io/mine'] } }, /^metadata.finalizers/],
    [{ ...claim('c'), metadata: { name: 'c', ownerReferences: [{ kind: 'Pod' }] } }, /from the template/],
    [slice('s', many(129)), /spec.devices must NOT have more than 128/],
    [slice('s', many(65, { taints: [{ key: 'k', effect: 'None' }] })), /at most 64/],
    [slice('s', [{ name: 'a' }, { name: 'a' }]), /has "a" twice/],
    [slice('s', [], { nodeName: 'n' }), /^spec must set exactly one of nodeName/],
    [withDevice({ attributes: { v: { version: '1.0' } } }), /semantic version/],
    [withDevice({ attributes: { v: { int: '1' } } }), /attributes.v must be a 64-bit integer/],
    [withDevice(standingFor('gpu0')), /write VENDOR\/CLASS=NAME/],
    [policy({ default: 3, validValues: [2, 4] }), /default must be one of validValues/],
    [policy({ default: 3, validRange: { min: 2, step: 2 } }), /whole number of steps/],
    [quota({ pods: 1 }), /spec.hard.pods is not supported/],
  ])
    await assert.rejects(check(object), { code: 'InvalidArgument', message });
});

test('any value in any field is taken or refused, never a crash', async () => {
  const samples = [
    claim(
      'c',
      { tolerations: [{ key: 'k' }], capacity: { requests: { m: 1 } } },
      { constraints: [{ matchAttribute: 'a/b' }] },
    ),
    withDevice({
      ...standingFor('a/b=c'),
      capacity: { m: { value: 1 } },
      nodeAllocatableResourceMappings: { cpu: { capacityKey: 'm' } },
    }),
  ];
  const placesIn = (value) =>
    typeof value === 'object'
      ? Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])])
      : [];
  const property = fc.asyncProperty(
    fc.constantFrom(...samples),
    fc.nat(),
    fc.jsonValue(),
    (sample, at, value) => {
      const object = structuredClone(sample);
      const places = placesIn(object);
      const [parent, key] = places[at % places.length];
      parent[key] = value;
      return checkObject(sample.kind, object).then(
        () => true,
        ({ code }) => code === 'InvalidArgument',
      );
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('older forms are converted, and defaults filled in', async () => {
  const [oldClaim, oldSlice] = await parseYamlDocuments(
    `{ apiVersion: ${V1}beta1, kind: ResourceClaim, metadata: { name: c, namespace: default, creationTimestamp: null },
  spec: { devices: { requests: [{ name: r, deviceClassName: gpu.v.com }] } }, status: {} }
---
{ apiVersion: ${V1}beta1, kind: ResourceSlice, metadata: { name: s },
  spec: { driver: d.com, allNodes: true, pool: { name: s, resourceSliceCount: 1 }, devices: [{ name: a, basic: {
    capacity: { m: { value: 1Gi } },
    nodeAllocatableResourceMappings: { cpu: { allocationMultiplier: 2 }, memory: { capacityKey: m } } } }] } }`,
    'old',
  );
  assert.deepEqual(await check(oldClaim), claim('c', { allocationMode: 'ExactCount', count: 1 }));
  assert.deepEqual((await check(oldSlice)).spec.devices[0].nodeAllocatableResources, {
    cpu: { mapping: { deviceMultiplier: 2 } },
    memory: { mapping: { capacityKey: 'm', capacityMultiplier: '1' } },
  });
});

test("a cluster's export is taken, less what the server wrote", async () => {
  const exported = { ...claim('c'), status: { allocation: {}, reservedFor: [{ name: 'p' }] } };
  Object.assign(exported.metadata, { uid: 'u', finalizers: ['resource.kubernetes.io/delete-protection'] });
  assert.deepEqual(await check(exported), await check(claim('c')));
  const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'n' } };
  assert.deepEqual(await check({ ...namespace, spec: { finalizers: ['kubernetes'] } }), namespace);
  const beta = { ...slice('s', [], { nodeName: '' }), apiVersion: `${V1}beta1` };
  assert.deepEqual(await check(beta), await check(slice('s', [])));
});

test('a claim keeps its spec and its allocation', async () => {
  const store = await gpuHost();
  await take(store, 'c');
  const stored = store.get('ResourceClaim', 'c', 'default');
  assert.equal(await apply(store, claim('c')), 'unchanged');
  assert.equal(await apply(store, stored), 'unchanged');
  await assert.rejects(apply(store, claim('c', { count: 2 })), /spec cannot be changed/);
  assert.equal(
    await apply(store, { ...claim('c'), metadata: { ...claim('c').metadata, labels: { a: 'b' } } }),
    'configured',
  );
  assert.deepEqual(store.get('ResourceClaim', 'c', 'default').status, stored.status);
});

test('a taint keeps its time until its effect changes', async () => {
  const store = newStore();
  const timeAdded = '2020-01-01T00:00:00Z';
  const rule = (taint) => ({
    apiVersion: V1,
    kind: 'DeviceTaintRule',
    metadata: { name: 't' },
    spec: { taint },
  });
  for (const make of [rule, (taint) => withDevice({ taints: [taint] })]) {
    await apply(store, make({ key: 'k', effect: 'NoSchedule', timeAdded }));
    assert.equal(await apply(store, make({ key: 'k', effect: 'NoSchedule' })), 'unchanged');
    await apply(store, make({ key: 'k', effect: 'NoExecute' }));
  }
  assert.ok(store.get('DeviceTaintRule', 't').spec.taint.timeAdded > timeAdded);
  assert.ok(store.get('ResourceSlice', 's').spec.devices[0].taints[0].timeAdded > timeAdded);
});

test('quota counts All as 32 and admin access too, which needs consent', async () => {
  const store = newStore();
  const [COUNT, GPUS] = [
    'count/resourceclaims.resource.k8s.io',
    'gpu.v.com.deviceclass.resource.k8s.io/devices',
  ];
  await apply(store, quota({ [COUNT]: 3, [GPUS]: '33' }));
  await apply(store, claim('all', { allocationMode: 'All' }));
  await assert.rejects(apply(store, claim('admin', { adminAccess: true })), { code: 'PermissionDenied' });
  const labels = { 'resource.kubernetes.io/admin-access': 'true' };
  await apply(store, { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'default', labels } });
  await apply(store, claim('admin', { adminAccess: true }));
  await assert.rejects(apply(store, claim('more')), /requested 1, used 33, limited to 33/);
  await apply(store, { ...claim('more'), metadata: { name: 'more', namespace: 'other' } });
  const racing = await Promise.allSettled(
    ['x', 'y'].map((name) => apply(store, claim(name, { deviceClassName: 'z' }))),
  );
  assert.deepEqual(racing.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
  assert.deepEqual(withUsage(store, store.list('ResourceQuota')[0]).status.used, {
    [COUNT]: '3',
    [GPUS]: '33',
  });
});

test("the host's devices are given once each, and the inventory keeps its identity", async () => {
  const store = await gpuHost();
  const before = inventoryNow(store);
  assert.equal(await take(store, 'a'), 'v.com/gpu=0');
  assert.equal(await take(store, 'b'), 'v.com/gpu=MIG:1');
  assert.equal(await take(store, 'c'), undefined);
  assert.equal(inventoryNow(store), before);
});

test('a slice applied over an allocated CDI device waits for it', async () => {
  const store = await gpuHost();
  await take(store, 'a');
  await take(store, 'b');
  await apply(store, slice('s', [standingFor('v.com/gpu=GPU-a')]));
  assert.equal(await take(store, 'c', 'any'), undefined);
  await store.transaction(() => store.delete('ResourceClaim', 'a', 'default'));
  assert.equal(await take(store, 'd'), undefined);
  assert.equal(await take(store, 'e', 'any'), 'v.com/gpu=GPU-a');
});

test('an allocated device keeps its CDI devices when its slice goes', async () => {
  const store = await gpuHost();
  await apply(store, slice('s', [standingFor('v.com/gpu=all')]));
  await assert.rejects(apply(store, slice('t', [standingFor('v.com/gpu=0')])), /overlaps d.com\/s\/a/);
  assert.equal(await take(store, 'a', 'any'), 'v.com/gpu=all');
  await store.transaction(() => deleteSlice(store, 's'));
  assert.equal(await take(store, 'b'), undefined);
  await store.transaction(() => store.delete('ResourceClaim', 'a', 'default'));
  assert.equal(await take(store, 'c'), 'v.com/gpu=0');
});

test('a driver writes only its own slices and status', async () => {
  const store = newStore();
  await apply(store, withDevice({}));
  await assert.rejects(unpublish(store, { driver: 'e.com', names: ['s'] }), { code: 'PermissionDenied' });
  const [ours, theirs] = ['d.com', 'e.com'].map((driver) => ({ driver, pool: 's', device: 'a' }));
  const status = { allocation: { devices: { results: [ours, theirs] } }, devices: [theirs] };
  await store.transaction(() => store.put('ResourceClaim', { ...claim('c'), status }));
  const report = (...devices) =>
    setStatus(store, { driver: 'd.com', objects: [{ metadata: { name: 'c' }, status: { devices } }] });
  await assert.rejects(report(theirs), { code: 'PermissionDenied' });
  await assert.rejects(report({ ...ours, device: 'b' }), /not allocated to the claim/);
  await assert.rejects(report({ ...ours, networkData: { ips: ['192.0.2.5'] } }), /prefix length/);
  const entry = { ...ours, networkData: { ips: ['192.0.2.5/24'] } };
  await report(entry);
  assert.deepEqual(store.get('ResourceClaim', 'c', 'default').status.devices, [theirs, entry]);
});
