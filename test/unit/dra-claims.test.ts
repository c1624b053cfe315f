import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { unboundReason } from '../../plugins/dra/claims/device-status.ts';
import { Evictor } from '../../plugins/dra/claims/evictor.ts';
import { nodeAllocatable, nodeAllocatableStatuses } from '../../plugins/dra/claims/node-resources.ts';
import { release, reserve } from '../../plugins/dra/claims/reserve.ts';
import { devicesById, firstEviction } from '../../plugins/dra/claims/taints.ts';
import { Store } from '../../plugins/dra/objects/store.ts';
import { deleteClaim, writeObject } from '../../plugins/dra/objects/write.ts';
import { scratch } from '../support/tools.ts';

const specOf = (exactly = {}) => ({
  devices: { requests: [{ name: 'main', exactly: { deviceClassName: 'any', ...exactly } }] },
});
const inDefault = (name) => ({ name, namespace: 'default', uid: `uid-${name}` });

async function node(t, devices, claims) {
  const store = new Store(scratch());
  t.after(() => store.close());
  const put = (kind, object) => store.transaction(() => store.put(kind, object));
  const spec = { driver: 'd.example', allNodes: true, pool: { name: 'p', resourceSliceCount: 1 }, devices };
  await put('ResourceSlice', { metadata: { name: 's' }, spec });
  await put('DeviceClass', { metadata: { name: 'any' }, spec: {} });
  for (const [name, exactly] of Object.entries(claims))
    await put('ResourceClaim', { metadata: inDefault(name), spec: specOf(exactly) });
  function take(name, entries, { free = {}, namespace = 'default' } = {}) {
    const resourceClaims = entries.map((it) => (it.name ? it : { name: it, resourceClaimName: it }));
    const resources = { claims: resourceClaims.map(({ name }) => ({ name })) };
    const containers = ['one', 'two'].map((name) => ({ name, resources }));
    const pod = { metadata: { name, namespace, uid: name }, spec: { resourceClaims, containers } };
    return store.transaction(() => reserve(store, { pod, free }));
  }
  const give = (uid) => store.transaction(() => release(store, uid));
  const status = (name) => store.get('ResourceClaim', name, 'default').status;
  return { store, put, take, give, status };
}

test('a pod gets all its claims or none, and pods that race get no device twice', async (t) => {
  const { take, status } = await node(t, [{ name: 'x' }], { a: {}, b: {} });
  await assert.rejects(take('both', ['a', 'b']), { code: 'FailedPrecondition' });
  assert.equal(status('a'), undefined);
  const outcomes = await Promise.allSettled([take('p', ['a']), take('q', ['b']), take('p', ['a'])]);
  assert.deepEqual(
    outcomes.map((it) => it.status),
    ['fulfilled', 'rejected', 'fulfilled'],
  );
  assert.equal(status('a').reservedFor.length, 1);
});

test('a shared claim keeps its device until its last pod goes', async (t) => {
  const { take, give, status } = await node(t, [{ name: 'x' }], { a: {} });
  assert.deepEqual((await take('p', ['a'])).claims, (await take('q', ['a'])).claims);
  for (const _ of [1, 2]) await give('p');
  assert.deepEqual(status('a').reservedFor, [{ resource: 'pods', name: 'q', uid: 'q' }]);
  assert.equal(status('a').allocation.devices.results[0].device, 'x');
  await give('q');
  assert.deepEqual(status('a'), {});
});

test('a deleted claim keeps its device for its pods, takes no new one, and goes with the last', async (t) => {
  const { store, take, give, status } = await node(t, [{ name: 'x' }], { a: {}, b: {}, idle: {} });
  for (const pod of ['p', 'q']) await take(pod, ['a']);
  for (const name of ['a', 'idle']) await store.transaction(() => deleteClaim(store, inDefault(name)));
  await assert.rejects(take('late', ['a']), /ResourceClaim a is being deleted/);
  const again = () => writeObject(store, 'ResourceClaim', { metadata: inDefault('a'), spec: specOf() });
  await assert.rejects(store.transaction(again), /being deleted/);
  await give('p');
  await assert.rejects(take('other', ['b']), /1 in use/);
  await give('q');
  assert.deepEqual(
    store.list('ResourceClaim').map(({ metadata }) => metadata.name),
    ['b'],
  );
  await take('other', ['b']);
  assert.equal(status('b').allocation.devices.results[0].device, 'x');
});

test('a pod that waits is told of a slice for another node', async (t) => {
  const { store, put, take } = await node(t, [{ name: 'x' }], { a: {} });
  const { metadata, spec } = store.get('ResourceSlice', 's');
  await put('ResourceSlice', { metadata, spec: { ...spec, allNodes: undefined, nodeName: 'far.example' } });
  await assert.rejects(take('p', ['a']), /; slice s is for the node far.example, and this is \S+$/);
});

test('a pod reaches neither another namespace’s claim nor another pod’s, and templates obey quota', async (t) => {
  const { put, take } = await node(t, [{ name: 'x' }, { name: 'y' }], { a: {} });
  await assert.rejects(take('p', ['a'], { namespace: 'other' }), /no ResourceClaim a in the namespace other/);
  await put('ResourceClaimTemplate', { metadata: inDefault('t'), spec: { spec: specOf() } });
  const made = [{ name: 'own', resourceClaimTemplateName: 't' }];
  const { claims } = await take('p', made);
  await assert.rejects(take('q', [claims[0].name]), /belongs to the pod p/);
  const hard = { 'count/resourceclaims.resource.k8s.io': 2 };
  await put('ResourceQuota', { metadata: inDefault('few'), spec: { hard } });
  await assert.rejects(take('q', made), /exceeded quota few/);
});

test('node resources by device count and overhead must fit in what is free', async (t) => {
  const nodeAllocatableResources = {
    cpu: { mapping: { deviceMultiplier: '1500m' } },
    memory: { overhead: { perPod: '1Gi', perContainer: '256Mi' } },
  };
  const devices = ['x', 'y'].map((name) => ({ name, nodeAllocatableResources }));
  const { take, status } = await node(t, devices, { a: { count: 2 } });
  await assert.rejects(take('p', ['a'], { free: { cpu: '2999m' } }), /Insufficient cpu/);
  await assert.rejects(take('p', ['a'], { free: { memory: '2Gi' } }), /Insufficient memory/);
  assert.equal(status('a'), undefined);
  const { claims } = await take('p', ['a'], { free: { cpu: 3, memory: '3Gi' } });
  assert.deepEqual(nodeAllocatable(claims), { cpu: '3', memory: '3Gi' });
  assert.deepEqual(nodeAllocatableStatuses(claims), [
    {
      resourceClaimName: 'a',
      containers: ['one', 'two'],
      mapping: [{ name: 'cpu', quantity: '3' }],
      overhead: [{ name: 'memory', perPod: '2Gi', perContainer: '512Mi' }],
    },
  ]);
  await assert.rejects(take('q', ['a']), /cannot be shared/);
});

test('node resources by capacity follow what the claim consumes', async (t) => {
  const common = {
    capacity: { cores: { value: '8' } },
    nodeAllocatableResources: { cpu: { mapping: { capacityKey: 'd.example/cores', capacityMultiplier: 2 } } },
  };
  const devices = [
    { name: 'whole', ...common },
    { name: 'shared', allowMultipleAllocations: true, ...common },
  ];
  const { take } = await node(t, devices, { a: {}, b: { capacity: { requests: { cores: '3' } } } });
  assert.equal(nodeAllocatable((await take('p', ['a'])).claims).cpu, '16');
  assert.equal(nodeAllocatable((await take('q', ['b'])).claims).cpu, '6');
});

test('tolerations set the deadline of a slice’s taint', () => {
  const timeAdded = '2030-01-01T00:00:00Z';
  const taints = [
    { key: 'hot', effect: 'NoExecute', timeAdded },
    { key: 'new', effect: 'NoSchedule' },
  ];
  const slice = { spec: { driver: 'd', pool: { name: 'p' }, devices: [{ name: 'x', taints }] } };
  const deadline = (...tolerations) => {
    const claims = [{ name: 'a', devices: [{ driver: 'd', pool: 'p', device: 'x', tolerations }] }];
    return firstEviction(claims, devicesById([slice]), [])?.time;
  };
  const hot = (tolerationSeconds) => ({ key: 'hot', operator: 'Exists', tolerationSeconds });
  assert.equal(deadline({ key: 'cold', operator: 'Exists' }), 0);
  assert.equal(deadline(hot(60), hot(5)), Date.parse(timeAdded) + 5000);
  assert.equal(deadline(hot(5), hot(undefined)), undefined);
});

test('removing a taint cancels the eviction; one that is due is asked for until the pod lets go', async (t) => {
  const tolerations = [{ operator: 'Exists', tolerationSeconds: 10 }];
  const { store, put, take, give } = await node(t, [{ name: 'x' }], { a: { tolerations } });
  await take('p', ['a']);
  const asked = [];
  const evictor = new Evictor(store, async ({ uid }) => asked.push(uid));
  const start = Date.parse('2030-01-01T00:00:00Z');
  async function evictionsAt(seconds) {
    const clock = t.mock.method(Date, 'now', () => start + seconds * 1000);
    evictor.review();
    await setImmediate();
    evictor.stop();
    clock.mock.restore();
    return asked.splice(0);
  }
  const taint = { key: 'hot', effect: 'NoExecute', timeAdded: new Date(start).toISOString() };
  const rule = { metadata: { name: 'r' }, spec: { deviceSelector: { device: 'x' }, taint } };
  await put('DeviceTaintRule', rule);
  assert.deepEqual(await evictionsAt(9), []);
  await store.transaction(() => store.delete('DeviceTaintRule', 'r'));
  assert.deepEqual(await evictionsAt(10), []);
  await put('DeviceTaintRule', rule);
  assert.deepEqual(await evictionsAt(10), ['p']);
  assert.deepEqual(await evictionsAt(11), []);
  assert.deepEqual(await evictionsAt(12), ['p']);
  await give('p');
  assert.deepEqual(await evictionsAt(20), []);
});

test('a pod waits for its device’s binding conditions', async (t) => {
  const device = { name: 'x', bindingConditions: ['Attached'], bindingFailureConditions: ['Lost'] };
  const { store, put, take } = await node(t, [device], { a: {} });
  const reservation = await take('p', ['a']);
  async function reasonWith(type) {
    const claim = structuredClone(store.get('ResourceClaim', 'a', 'default'));
    claim.status.devices[0].conditions = [{ type, status: 'True' }];
    await put('ResourceClaim', claim);
    return unboundReason(store, reservation);
  }
  assert.match(unboundReason(store, reservation), /waits for the binding condition Attached/);
  assert.match(await reasonWith('Lost'), /failed to bind: Lost/);
  assert.equal(await reasonWith('Attached'), undefined);
});
