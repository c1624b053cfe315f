import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { allocate } from '../../plugins/dra/allocator/index.ts';

const driver = 'gpu.example.com';
const node = { name: 'box', labels: { rack: '7' } };
const classes = [{ metadata: { name: 'gpu' }, spec: {} }];
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const gpus = (count, more = () => ({})) => times(count, (at) => ({ name: `d${at}`, ...more(at) }));
const slice = (devices, spec = {}, name = 'slice') => ({
  metadata: { name },
  spec: {
    driver,
    pool: { name: 'p', generation: 1, resourceSliceCount: 1 },
    nodeName: 'box',
    devices,
    ...spec,
  },
});
const where = (test) => [{ cel: { expression: `cel.bind(a, device.attributes["${driver}"], ${test})` } }];
const ask = (name, more = {}) => ({ name, exactly: { deviceClassName: 'gpu', ...more } });
const claim = (requests, more = {}) => ({
  metadata: { name: 'c' },
  spec: { devices: { requests, ...more } },
});
const run = (slices, claims, more = {}) =>
  allocate({ node, classes, slices, claims, allocated: [], ...more });
const picked = (outcome) =>
  outcome.unfit ?? outcome.results.flatMap((it) => it.devices.results.map((r) => r.device));
const holding = (outcome) => outcome.results.map((allocation) => ({ ...claim([]), status: { allocation } }));
const ints = (values) => ({
  attributes: Object.fromEntries(Object.entries(values).map(([k, int]) => [k, { int }])),
});
const match = (name) => ({ constraints: [{ matchAttribute: `${driver}/${name}` }] });
const distinct = (name) => ({ constraints: [{ distinctAttribute: `${driver}/${name}` }] });
const draws = (value, more = {}) => ({
  consumesCounters: [{ counterSet: 's', counters: { m: { value } }, ...more }],
});
function partitioned(devices, value) {
  const pool = { name: 'p', generation: 1, resourceSliceCount: 2 };
  const sharedCounters = [{ name: 's', counters: { m: { value } } }];
  return [slice(devices, { pool }), slice(undefined, { pool, sharedCounters }, 'counters')];
}

test('an earlier claim gives way to a later one', () => {
  const claims = [claim([ask('any')]), claim([ask('first', { selectors: where('a.i == 0') })])];
  assert.deepEqual(picked(run([slice(gpus(2, (i) => ints({ i })))], claims)), ['d1', 'd0']);
});

test('a misfit is explained, and admin access and tolerations get past its causes', () => {
  const slices = [slice(gpus(2))];
  const taintRules = [
    { spec: { deviceSelector: { device: 'd1' }, taint: { key: 'hot', effect: 'NoSchedule' } } },
  ];
  const state = { taintRules, allocated: holding(run(slices, [claim([ask('gpu')])])) };
  assert.equal(
    run(slices, [claim([ask('gpu', { count: 2 })])], state).unfit,
    'claim c, request gpu: 2 devices of class gpu needed, but 0 available (2 matching, 1 in use, 1 tainted hot)',
  );
  const tolerations = [{ key: 'hot', operator: 'Exists' }];
  const admin = run(
    slices,
    [claim([ask('gpu', { allocationMode: 'All', adminAccess: true, tolerations })])],
    state,
  );
  const result = (device) => ({ request: 'gpu', driver, pool: 'p', device, adminAccess: true, tolerations });
  assert.deepEqual(admin.results[0].devices.results, [result('d0'), result('d1')]);
  assert.deepEqual(picked(run(slices, [claim([ask('gpu')])], { allocated: holding(admin) })), ['d0']);
});

test('firstAvailable falls back, and config follows the choice', () => {
  const opaque = (parameters) => ({ opaque: { driver, parameters } });
  const firstAvailable = [3, 1].map((count) => ({ name: `n${count}`, deviceClassName: 'gpu', count }));
  const config = ['a/n3', 'a/n1'].map((name) => ({ requests: [name], ...opaque(name) }));
  const { results } = run([slice(gpus(3))], [claim([{ name: 'a', firstAvailable }, ask('b')], { config })], {
    classes: [{ metadata: { name: 'gpu' }, spec: { config: [opaque('class')] } }],
  });
  assert.deepEqual(results[0].devices.config, [
    { source: 'FromClass', ...opaque('class') },
    { source: 'FromClaim', requests: ['a/n1'], ...opaque('a/n1') },
  ]);
});

test('constraints compare lists by their common values', () => {
  const lists = [[1, 2], [2, 3], [1, 3], [2], [4]];
  const slices = [slice(gpus(5, (at) => ({ attributes: { x: { ints: lists[at] } } })))];
  assert.deepEqual(picked(run(slices, [claim([ask('a', { count: 3 })], match('x'))])), ['d0', 'd1', 'd3']);
  assert.deepEqual(picked(run(slices, [claim([ask('a', { count: 3 })], distinct('x'))])), ['d2', 'd3', 'd4']);
});

test('shares round up and run out', () => {
  const requestPolicy = { default: '1Gi', validRange: { min: '1Gi', step: '2Gi' } };
  const capacity = { memory: { value: '7Gi', requestPolicy } };
  const slices = [slice([{ name: 'd0', allowMultipleAllocations: true, capacity }])];
  const share = claim([ask('a', { capacity: { requests: { memory: '1500Mi' } } })]);
  const two = run(slices, [share, share]);
  const [first, second] = two.results.map((it) => it.devices.results[0]);
  assert.deepEqual(first.consumedCapacity, { memory: '3Gi' });
  assert.notEqual(first.shareID, second.shareID);
  const allocated = holding(two);
  assert.match(run(slices, [share], { allocated }).unfit, /1 short of capacity memory/);
  assert.deepEqual(picked(run(slices, [claim([ask('a')])], { allocated })), ['d0']);
  assert.match(run([slice(gpus(1))], [claim([ask('a')])], { allocated }).unfit, /1 in use/);
});

test('partitions need counters and a compatibility group in common', () => {
  const devices = gpus(4, (at) => draws([4, 5, 1, 4][at], { compatibilityGroups: [at === 2 ? 'b' : 'a'] }));
  const slices = partitioned(devices, 8);
  const allocated = holding(run(slices, [claim([ask('a')])]));
  assert.deepEqual(picked(run(slices, [claim([ask('a')])], { allocated })), ['d3']);
});

test('only sound, current pools that reach the node count', () => {
  const one = [claim([ask('a')])];
  const newer = (resourceSliceCount) =>
    slice([{ name: 'new' }], { pool: { name: 'p', generation: 2, resourceSliceCount } });
  assert.deepEqual(picked(run([slice(gpus(1)), newer(1)], one)), ['new']);
  assert.match(run([slice(gpus(1)), newer(2)], one).unfit, /incomplete: generation 2 has 1 of 2 slices/);
  assert.match(run([slice([...gpus(1), ...gpus(1)])], one).unfit, /invalid: device d0 is listed twice/);
  const moved = slice([], { ...newer(1).spec, nodeName: 'elsewhere' });
  assert.match(run([slice(gpus(1)), moved], one).unfit, /no device of class gpu/);
  const nodeSelector = {
    nodeSelectorTerms: [{ matchExpressions: [{ key: 'rack', operator: 'Gt', values: ['6'] }] }],
  };
  const racked = [slice(gpus(1), { nodeName: undefined, nodeSelector })];
  assert.deepEqual(run(racked, one).results[0].nodeSelector, nodeSelector);
  assert.match(run(racked, one, { node: { name: 'box', labels: {} } }).unfit, /no device of class gpu/);
});

test('bad claims are refused by name', () => {
  const refused = (request, message) =>
    assert.throws(() => run([slice(gpus(40))], [claim([request])]), message);
  refused(ask('a', { count: 33 }), /asks for 33 devices/);
  refused(ask('a', { count: 0 }), /request a: count 0/);
  refused({ name: 'a' }, /needs one of exactly and firstAvailable/);
  refused(
    ask('a', { selectors: where('a.nope == 1') }),
    /selectors\[0\] fails on device gpu.example.com\/p\/d0/,
  );
  assert.match(run([], [claim([ask('a', { deviceClassName: 'tpu' })])]).unfit, /class tpu does not exist/);
});

test('large ordinary misfits are answered exactly', () => {
  const slices = [slice(gpus(124, (i) => ints({ i, quarter: i % 4, pair: i % 31 })))];
  const unfit = (...parts) => run(slices, [claim(...parts)]).unfit;
  const selectors = where('a.i < 31');
  assert.match(unfit([ask('a', { count: 32, selectors })]), /but 31 available/);
  assert.match(unfit(times(32, (at) => ask(`r${at}`, { selectors }))), /only 31 available between them/);
  assert.match(unfit([ask('a', { count: 32 })], match('quarter')), /at most 31 can satisfy matchAttribute/);
  assert.match(
    unfit([ask('a', { count: 32 })], distinct('pair')),
    /at most 31 can satisfy distinctAttribute/,
  );
  const parts = partitioned(
    gpus(64, (at) => draws(100 + at)),
    2000,
  );
  assert.match(run(parts, [claim([ask('a', { count: 19 })])]).unfit, /counters leave room for at most 18/);
  const shared = [slice(gpus(7, () => ({ allowMultipleAllocations: true, capacity: { m: { value: 4 } } })))];
  const shares = times(29, (at) => ask(`r${at}`, { capacity: { requests: { m: 1 } } }));
  assert.match(run(shared, [claim(shares)]).unfit, /no combination/);
});

test('a hopeless search that counting cannot see through gives up, and says so', () => {
  // Each of 20 triangles has room for one device, which takes two of its three corners.
  const corners = (at) => [at, at - (at % 3) + ((at + 1) % 3)];
  const slices = [slice(gpus(60, (at) => ({ attributes: { x: { ints: corners(at) } } })))];
  assert.match(
    run(slices, [claim([ask('a', { count: 21 })], distinct('x'))]).unfit,
    /gave up after 2000000 steps/,
  );
});

test('pruning finds the allocation that trying every combination finds', () => {
  const device = fc.record({ kind: fc.nat(2), x: fc.nat(2), cost: fc.nat(2), shared: fc.boolean() });
  const request = fc.record({
    not: fc.nat(3),
    count: fc.integer({ min: 1, max: 2 }),
    bound: fc.boolean(),
    m: fc.nat(2),
  });
  const cases = fc.record({
    devices: fc.array(device, { minLength: 4, maxLength: 7 }),
    requests: fc.array(request, { minLength: 2, maxLength: 4 }),
    kind: fc.constantFrom('matchAttribute', 'distinctAttribute'),
    budget: fc.nat(7),
  });
  const agrees = ({ devices, requests, kind, budget }) => {
    const slots = requests.flatMap((it) => times(it.count, () => it));
    const valid = (picks) => {
      const xs = picks.filter((_, at) => slots[at].bound).map((d) => devices[d].x);
      const users = (d) => slots.filter((_, at) => picks[at] === d);
      return (
        picks.every(
          (d, at) => devices[d].kind !== slots[at].not && (slots[at - 1] !== slots[at] || picks[at - 1] < d),
        ) &&
        picks.every((d) =>
          devices[d].shared ? users(d).reduce((n, it) => n + it.m, 0) <= 3 : users(d).length === 1,
        ) &&
        new Set(xs).size === (kind === 'matchAttribute' ? Math.min(xs.length, 1) : xs.length) &&
        [...new Set(picks)].reduce((sum, d) => sum + devices[d].cost, 0) <= budget
      );
    };
    const extend = (picks) => {
      if (!valid(picks)) return undefined;
      if (picks.length === slots.length) return picks.map((d) => `d${d}`);
      return devices.reduce((found, _, d) => found ?? extend([...picks, d]), undefined);
    };
    const published = gpus(devices.length, (at) => {
      const { kind, x, cost, shared } = devices[at];
      return {
        ...ints({ kind, x }),
        ...draws(cost),
        allowMultipleAllocations: shared,
        capacity: { m: { value: 3 } },
      };
    });
    const asks = requests.map(({ not, count, m }, at) =>
      ask(`r${at}`, { count, selectors: where(`a.kind != ${not}`), capacity: { requests: { m } } }),
    );
    const bound = asks.filter((_, at) => requests[at].bound).map((it) => it.name);
    const constraints = bound.length > 0 ? [{ requests: bound, [kind]: `${driver}/x` }] : [];
    const outcome = run(partitioned(published, budget), [claim(asks, { constraints })]);
    assert.deepEqual(outcome.results && picked(outcome), extend([]));
  };
  fc.assert(fc.property(cases, agrees), {
    seed: 8,
    numRuns: Number(process.env.DAVIT_TEST_ALLOCATOR_RUNS ?? 500),
  });
});
