import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestHost } from 'davit/testing';
import fc from 'fast-check';
import { formatCpuList, parseCpuList } from '../../plugins/numa/cpu-list.ts';
import { numaPlugin } from '../../plugins/numa/plugin.ts';
import { eventually, scratch } from '../support/index.ts';
import { madeUpSysfs } from '../support/sysfs.ts';

process.env.DAVIT_PREFIX = scratch();
const COUNT = 'numa.davit.dev/exclusive-cpus';
const POLICY = 'numa.davit.dev/policy';
const seeded = (numRuns) => ({ seed: 5, numRuns: Number(process.env.DAVIT_TEST_NUMA_RUNS ?? numRuns) });
const twoSockets = madeUpSysfs({ sockets: 2, coresPerNode: 4, coresPerCache: 2 });
const fourSockets = madeUpSysfs({ sockets: 4, nodesPerSocket: 2, coresPerNode: 2 });
const cpuOf = (container) => container.spec.linux.resources?.cpu ?? {};
const cpusOf = (container) => parseCpuList(cpuOf(container).cpus ?? '', 'test');

/** Stands where the cdi plugin does. */
const deviceGiver = {
  name: 'devices',
  index: '90',
  createContainer({ annotation, adjust }) {
    for (const node of annotation('devices')?.split(',') ?? []) {
      adjust.addDevice({ path: `/dev/accel${node}`, type: 'c', major: 240, minor: Number(node) });
    }
  },
};

async function hostOn({ root }, config = {}) {
  const host = createTestHost();
  const late = { late: true, timeoutMs: 120_000 };
  await host.load(deviceGiver, late);
  const options = { ...late, allow: ['resources'], config: { sysfs_root: root, ...config } };
  const plugin = await host.load(numaPlugin, options);
  const ask = (count, more = {}) => host.run({ annotations: { [COUNT]: String(count), ...more } });
  return { host, plugin, ask };
}

test('a CPU list survives formatting, and means the union of its ranges', () => {
  const range = fc.tuple(fc.nat(300), fc.nat(20));
  const property = fc.property(fc.array(range), fc.constantFrom(',', ' , '), (ranges, comma) => {
    const ids = ranges.flatMap(([first, more]) => Array.from({ length: more + 1 }, (_, at) => first + at));
    const expected = [...new Set(ids)].sort((a, b) => a - b);
    const text = ranges.map(([first, more]) => (more ? `${first}-${first + more}` : first)).join(comma);
    assert.deepEqual(parseCpuList(`${text}\n`, 'list'), expected);
    assert.deepEqual(parseCpuList(formatCpuList(ids), 'list'), expected);
  });
  fc.assert(property, seeded(500));
  assert.equal(formatCpuList([8, 0, 1, 2, 3]), '0-3,8');
});

test('any other text is refused in one line', () => {
  for (const text of [
    '3-1',
    '1,',
    '-1',
    '1-',
    '0x1',
    '1.5',
    '1 2',
    '8192',
    '0-99999999999',
    '1,'.repeat(1e6),
  ]) {
    assert.throws(() => parseCpuList(text, 'list'), { code: 'InvalidArgument' });
  }
  const property = fc.property(fc.string({ unit: fc.constantFrom(...'0123456789,- \nx') }), (text) => {
    try {
      assert.ok(parseCpuList(text, 'list').every((id) => id >= 0 && id < 8192));
    } catch (error) {
      assert.match(error.message, /^list: [^\n]+$/);
    }
  });
  fc.assert(property, seeded(1000));
});

/** By trying every set of nodes: those that are as small as can be, and hold `count` of `cpus`. */
function smallestNodeSets(cpus, count) {
  const nodes = [...new Set(cpus.map(({ node }) => node))];
  const sets = nodes
    .reduce((all, node) => all.flatMap((set) => [set, [...set, node]]), [[]])
    .filter((set) => cpus.filter(({ node }) => set.includes(node)).length >= count);
  const width = Math.min(...sets.map(({ length }) => length));
  return sets.filter(({ length }) => length === width);
}

function checkPlacement(container, { count, device }, { machine, free, sets }) {
  const got = free.filter(({ id }) => cpusOf(container).includes(id));
  assert.equal(cpusOf(container).length, count);
  assert.equal(got.length, count, 'only free CPUs');
  const nodes = [...new Set(got.map(({ node }) => node))];
  assert.equal(nodes.length, sets[0].length, 'fewest nodes');
  assert.equal(cpuOf(container).mems, formatCpuList(nodes));
  if (sets.some((set) => set.includes(device))) assert.ok(nodes.includes(device), 'near the device');
  const wholeCores = (cpus) => cpus.length - new Set(cpus.map(({ core }) => core)).size;
  const available = wholeCores(free.filter(({ node }) => nodes.includes(node)));
  assert.equal(wholeCores(got), Math.min(available, Math.floor(count / 2)), `whole cores of ${machine.root}`);
}

for (const [name, machine] of Object.entries({ 'two sockets': twoSockets, 'four sockets': fourSockets })) {
  test(`any history keeps the promises on ${name}`, async () => {
    const ask = fc.record({
      count: fc.integer({ min: 1, max: 10 }),
      policy: fc.constantFrom('best-effort', 'best-effort', 'restricted', 'single-numa-node'),
      device: fc.option(fc.nat(machine.cpus.at(-1).node)),
    });
    const step = fc.oneof(ask, ask, fc.record({ stop: fc.nat() }), fc.constantFrom('share', 'restart'));
    const history = fc.array(step, { maxLength: 25, size: 'max' });
    const property = fc.asyncProperty(fc.subarray([0, 1, 8]), history, async (reserved, steps) => {
      const { host, plugin, ask } = await hostOn(machine, { reserved_cpus: reserved.join(',') });
      const allocatable = machine.cpus.filter(({ id }) => !reserved.includes(id));
      const holders = new Map();
      const sharers = [await host.run()];
      const pool = () => machine.cpus.filter(({ id }) => ![...holders.values()].flat().includes(id));
      for (const step of steps) {
        if (step === 'share') sharers.push(await host.run());
        else if (step === 'restart') await plugin.restart();
        else if ('stop' in step) {
          const holder = [...holders.keys()][step.stop % holders.size];
          await holder?.stop();
          holders.delete(holder);
        } else {
          const { count, policy, device } = step;
          const free = pool().filter((cpu) => allocatable.includes(cpu));
          const sets = smallestNodeSets(free, count);
          const width = policy === 'restricted' ? smallestNodeSets(allocatable, count)[0].length : 1;
          const allowed = (set) =>
            policy === 'best-effort' || (set.length === width && (device === null || set.includes(device)));
          const running = ask(count, { [POLICY]: policy, ...(device !== null && { devices: `${device}` }) });
          if (count < pool().length && sets.some(allowed)) {
            const container = await running;
            checkPlacement(container, step, { machine, free, sets });
            holders.set(container, cpusOf(container));
          } else await assert.rejects(running, /numa\.davit\.dev/);
        }
        for (const [holder, cpus] of holders) assert.deepEqual(cpusOf(holder), cpus);
        const everything = formatCpuList(machine.cpus.map(({ id }) => id));
        const expected = formatCpuList(pool().map(({ id }) => id));
        for (const sharer of sharers) assert.equal(cpuOf(sharer).cpus || everything, expected);
      }
      assert.deepEqual(host.errors, []);
      await host.close();
    });
    await fc.assert(property, seeded(30));
  });
}

test('CPUs share a cache, and nodes a socket, where they can', async () => {
  const small = await hostOn(twoSockets);
  assert.equal(cpuOf(await small.ask(2)).cpus, '0,8');
  assert.equal(cpuOf(await small.ask(4)).cpus, '2-3,10-11');
  const large = await hostOn(fourSockets, { reserved_cpus: 0 });
  assert.equal(cpuOf(await large.ask(8)).mems, '2-3');
});

test('a node with no memory borrows the nearest', async () => {
  const machine = madeUpSysfs({ sockets: 2, nodesPerSocket: 2, coresPerNode: 1 });
  machine.write('system/node/has_memory', '0,2');
  const { ask } = await hostOn(machine);
  const { cpus, mems } = cpuOf(await ask(2, { devices: '3' }));
  assert.deepEqual([cpus, mems], ['3,7', '2']);
});

test('a bad annotation or config names the key and the cause', async () => {
  const { ask } = await hostOn(twoSockets);
  for (const count of ['', '-1', '1.5', '1e1', 'two']) {
    await assert.rejects(ask(count), /exclusive-cpus must be a whole number of CPUs, not "/);
  }
  await assert.rejects(ask(1, { [POLICY]: 'strict' }), /policy must be one of best-effort, .*"strict"/);
  await assert.rejects(ask(1, { 'numa.davit.dev/cpus': '1' }), /cpus" is not a known annotation/);
  await assert.rejects(ask(16), /asks for 16, but only 15 can be given/);
  await assert.rejects(ask(1, { [POLICY]: 'single-numa-node', devices: '0,1' }), /devices are on node 0-1/);
  await assert.rejects(hostOn(twoSockets, { reserved_cpus: '15-17' }), /CPU 16-17 is not online/);
  await assert.rejects(hostOn({ root: scratch() }), /sysfs_root: .* lists no CPU/);
});

test('an annotation is scoped to a container, and 0 opts out', async () => {
  const { host } = await hostOn(twoSockets);
  const pod = await host.runPod({ annotations: { [COUNT]: '2', [`${COUNT}/container.sidecar`]: '0' } });
  assert.equal(cpuOf(await pod.createContainer({ name: 'app' })).cpus, '0,8');
  assert.equal(cpuOf(await pod.createContainer({ name: 'sidecar' })).cpus, '1-7,9-15');
});

test('a key with one slash, as a cluster wants, is scoped to a container too', async () => {
  const { host } = await hostOn(twoSockets);
  const pod = await host.runPod({ annotations: { [COUNT]: '0', [`${COUNT}.app`]: '2' } });
  assert.equal(cpuOf(await pod.createContainer({ name: 'app' })).cpus, '0,8');
  assert.equal(cpuOf(await pod.createContainer({ name: 'other' })).cpus, '1-7,9-15');
});

test('the switch pins Guaranteed containers with whole CPUs', async () => {
  const limits = (cpus) => ({
    resources: { cpu: { shares: cpus * 1024, quota: cpus * 1e5, period: 1e5 }, memory: { limit: 1e9 } },
  });
  const { host, plugin } = await hostOn(twoSockets);
  const early = await host.run(limits(2));
  assert.equal(cpuOf(early).cpus || '', '');
  await plugin.restart({ config: { sysfs_root: twoSockets.root, guaranteed_pods: true } });
  assert.equal(cpuOf(early).cpus, '0,8');
  assert.equal(cpuOf(await host.run(limits(2))).cpus, '1,9');
  assert.equal(cpuOf(await host.run(limits(1.5))).cpus, '2-7,10-15');
  await assert.rejects(early.update(limits(3).resources), /its CPU request cannot change/);
  const cpu = { quota: 2e5, period: 1e5 };
  assert.equal(cpuOf(await host.run({ resources: { cpu } })).cpus, '2-7,10-15');
  const limitsOnly = await host.run({ resources: { cpu, memory: { limit: 1e9 } } });
  assert.equal(cpuOf(limitsOnly).cpus, '2,10');
  await assert.rejects(limitsOnly.update({ cpu: { quota: 3e5 } }), /its CPU request cannot change/);
});

test("a client's cpuset gives way to a holder, and comes back after a restart", async () => {
  const { host, plugin, ask } = await hostOn(twoSockets);
  const pinned = await host.run({ resources: { cpu: { cpus: '0-1' } } });
  const holder = await ask(2);
  assert.equal(cpuOf(pinned).cpus, '1');
  await pinned.update({ cpu: { cpus: '0-2' } });
  await holder.update({ cpu: { cpus: '0-15' } });
  assert.deepEqual([cpuOf(pinned).cpus, cpuOf(holder).cpus], ['1-2', '0,8']);
  await plugin.restart();
  await holder.stop();
  assert.equal(cpuOf(pinned).cpus, '0-2');
});

test('a create that a later plugin refuses frees its CPUs', async () => {
  const { host, ask } = await hostOn(twoSockets);
  const veto = { name: 'veto', validateContainerAdjustment: ({ reject }) => reject('no') };
  const sharer = await host.run();
  const loaded = await host.load(veto);
  await assert.rejects(ask(15), /rejected/);
  await loaded.stop();
  await eventually(() => cpuOf(sharer).cpus === '0-15');
  assert.equal(cpusOf(await ask(15)).length, 15);
});
