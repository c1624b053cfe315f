// Compares the allocator with k8s.io/dynamic-resource-allocation/structured.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allocationCase } from '../support/dra/cases.ts';
import { checkAllocations, isHere } from '../support/dra/check.ts';
import { thousandths } from '../support/dra/expressions.ts';
import { askOracle, ourVerdict } from '../support/dra/verdicts.ts';
import { tool } from '../support/tools.ts';

const firstSeed = Number(process.env.DAVIT_TEST_SEED ?? 1);
const count = Number(process.env.DAVIT_TEST_CLAIMS ?? 2400);
const upstream = (inputs, mode = 'allocate') => askOracle(tool('dra-oracle'), mode, inputs);

const FEATURES = [
  ...['selectors', 'all', 'later alternative', 'several claims', 'admin access to a used device'],
  ...['match', 'distinct', 'list attribute', 'shared counters', 'compatibility groups'],
  ...['shared device', 'default capacity', 'valid values', 'valid range', 'fractional range'],
  ...['slice taint', 'taint rule', 'generations', 'node selector', 'per-device nodes'],
  ...['binding conditions', 'config FromClass', 'config FromClaim'],
];

/** Errors of theirs that a later `apply` may cure, so that we say "does not fit", and our words for each. */
const CURABLE = [
  [/could not retrieve device class/, /device class \S+ does not exist/],
  [/is currently being updated/, /asks for all devices, but pool \S+ is incomplete/],
  [/is currently invalid/, /asks for all devices, but pool \S+ is invalid/],
  [/invalid resource pools/, /pool \S+ is invalid/],
  [/a claim constraint would not be satisfied/, /asks for all devices, but \S+ breaks/],
  // With two faults, they and we may meet a different one first.
  [/CEL \w+ error/, /asks for all devices, but pool/],
  [/exceeds the claim limit/, /does not exist|asks for all devices, but pool/],
];

/** Their defect: a superseded generation is used if no slice of the newer one reaches the node. */
function withoutMovedPools(input) {
  const specs = input.slices.map(({ spec }) => spec);
  const reaches = (spec) => [spec, ...(spec.devices ?? [])].some((one) => isHere(one, input.node));
  const hasMoved = ({ driver, pool }) => {
    const newer = specs.filter(
      (it) => it.driver === driver && it.pool.name === pool.name && it.pool.generation > pool.generation,
    );
    return newer.length > 0 && !newer.some(reaches);
  };
  return { ...input, slices: input.slices.filter(({ spec }) => !hasMoved(spec)) };
}

/** Without random ids, notations, and the difference between an empty list and none. */
function comparable(results) {
  const plain = (key, value) => {
    if (key === 'shareID' && value) return 'random';
    if (key !== 'consumedCapacity' || !value) return value?.length === 0 ? undefined : value;
    return Object.fromEntries(Object.entries(value).map(([name, amount]) => [name, thousandths(amount)]));
  };
  return JSON.parse(JSON.stringify(results, plain));
}

function compare(ours, theirs) {
  if (ours.verdict === 'unfit' && theirs.verdict === 'error') {
    if (CURABLE.some(([error, unfit]) => error.test(theirs.error) && unfit.test(ours.unfit))) return;
  }
  assert.equal(ours.verdict, theirs.verdict, `we: ${JSON.stringify(ours)}; they: ${JSON.stringify(theirs)}`);
  if (ours.results) assert.deepEqual(comparable(ours.results), comparable(theirs.results));
}

test(`${count} random cases get the verdict and devices that Kubernetes gives, and break no rule`, (t) => {
  const inputs = Array.from({ length: count }, (_, index) => allocationCase(firstSeed + index));
  const answers = upstream(inputs.map(withoutMovedPools));
  const seen = {};
  const failures = [];
  for (const [index, input] of inputs.entries()) {
    try {
      const ours = ourVerdict(input);
      compare(ours, answers[index]);
      const features = ours.results ? checkAllocations(input, ours.results) : [];
      for (const name of [ours.verdict, ...features]) seen[name] = (seen[name] ?? 0) + 1;
    } catch (error) {
      failures.push(`seed ${firstSeed + index}: ${error.message}`);
    }
  }
  t.diagnostic(JSON.stringify(seen));
  assert.equal(failures.length, 0, `${failures.length} cases fail:\n${failures.slice(0, 5).join('\n')}`);
  assert.ok(seen.fit > count * 0.3 && seen.unfit > count * 0.3 && seen.error > count * 0.02, 'a poor mix');
  const rare = FEATURES.filter((name) => !(seen[name] >= 10));
  assert.deepEqual(rare, [], 'too few allocations use these');
});

const slice = (generation, nodeName, names) => ({
  metadata: { name: `s${generation}` },
  spec: {
    driver: 'gpu.test',
    pool: { name: 'p', generation, resourceSliceCount: 1 },
    nodeName,
    devices: names.map((name) => ({ name })),
  },
});

function simpleCase(slices, claimNames, devices = {}, wish = {}) {
  const exactly = { deviceClassName: 'any', allocationMode: 'ExactCount', count: 1, ...wish };
  const spec = { devices: { requests: [{ name: 'r', exactly }], ...devices } };
  return {
    ...allocationCase(1),
    slices,
    taintRules: [],
    allocated: [],
    claims: claimNames.map((name) => ({ metadata: { name }, spec })),
  };
}

test('Kubernetes gives out a device of a pool that has since moved to another node; we do not', () => {
  const input = simpleCase([slice(1, 'here', ['a']), slice(2, 'there', ['b'])], ['one']);
  const [theirs, excused] = upstream([input, withoutMovedPools(input)]);
  assert.throws(() => checkAllocations(input, theirs.results), /no such device/);
  assert.equal(excused.verdict, 'unfit');
  assert.equal(ourVerdict(input).verdict, 'unfit');
});

test('derived attributes, which Kubernetes has, are refused by name', () => {
  const input = simpleCase(
    [slice(1, 'here', ['a'])],
    ['one'],
    { constraints: [{ matchAttribute: 'derived/key' }] },
    { derivedAttributes: [{ name: 'derived/key', expression: 'device.driver' }] },
  );
  assert.equal(upstream([input])[0].verdict, 'fit');
  assert.match(ourVerdict(input).error, /derivedAttributes is not supported/);
});

test('the check notices each rule that an allocator might forget', () => {
  const FORGOTTEN = {
    selectors: /does not suit/,
    taints: /not tolerated/,
    taintRules: /not tolerated/,
    constraints: /constraint is broken/,
    consumesCounters: /counter is overdrawn/,
    compatibilityGroups: /incompatible/,
    requestPolicy: /wrong size/,
    consumedCapacity: /capacity is overdrawn/,
    allocated: /given twice/,
    config: /config is wrong/,
    count: /count is wrong/,
  };
  for (const [field, complaint] of Object.entries(FORGOTTEN)) {
    const forget = (key, value) => (key !== field ? value : Array.isArray(value) ? [] : undefined);
    assert.throws(
      () => {
        for (let seed = 1; seed <= 2000; seed++) {
          const input = allocationCase(seed);
          const text = JSON.stringify(input);
          if (!text.includes(`"${field}":`)) continue;
          const { results } = ourVerdict(JSON.parse(text, forget));
          try {
            if (results) checkAllocations(input, results);
          } catch (error) {
            if (complaint.test(error.message)) throw error;
          }
        }
      },
      complaint,
      field,
    );
  }
});

test("the oracle's benchmark keeps what earlier claims took", () => {
  const slices = [slice(1, 'here', ['a', 'b'])];
  assert.equal(upstream([simpleCase(slices, ['one', 'two'])], 'bench')[0].claims, 2);
  assert.throws(() => upstream([simpleCase(slices, ['one', 'two', 'three'])], 'bench'), /three does not fit/);
});
