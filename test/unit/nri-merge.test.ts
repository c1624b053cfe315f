import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { applyAdjustment } from '../../core/nri/apply.ts';
import { CreateMerge } from '../../core/nri/create-merge.ts';
import type { MergeOptions } from '../../core/nri/ledger.ts';
import { UpdateMerge } from '../../core/nri/update-merge.ts';
import * as nri from '../../proto/gen/nri.ts';
import type { Init } from '../../proto/runtime.ts';
import { addFacts, type Facts } from '../support/merge/facts.ts';
import { requestOf, withoutClasses } from '../support/merge/hosts.ts';
import { PLUGINS, type Scenario, scenario, scenarios, TARGET } from '../support/merge/scenarios.ts';

const reply = nri.CreateContainerResponse.create;

function always(check: (given: Scenario) => void): void {
  fc.assert(fc.property(scenarios('create'), check), { seed: 4, numRuns: 200, endOnFailure: true });
}

function refusal(work: () => unknown): string | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    assert.match(String(error), /tried/);
    return String(error);
  }
}

/** Goes on past refused replies. */
function merged(given: Scenario, container = requestOf(given).container) {
  const merge = new CreateMerge(container);
  const taken = given.replies.filter((one, at) => !refusal(() => merge.add(PLUGINS[at] as string, one)));
  return { merge, taken };
}

function factsOf(message: object, ignored: RegExp): Facts {
  const facts: Facts = {};
  addFacts(facts, '', message);
  return Object.fromEntries(Object.entries(facts).filter(([place]) => !ignored.test(place)));
}

test('merging and applying change none of their inputs', () => {
  always((given) => {
    const { container } = requestOf(given);
    const inputs = () => structuredClone([given.spec, given.replies, container]);
    const before = inputs();
    applyAdjustment(given.spec, withoutClasses(merged(given, container).merge.adjustment));
    assert.deepEqual(inputs(), before);
  });
});

test('a refused reply leaves no trace', () => {
  always((given) => {
    const merge = new CreateMerge(requestOf(given).container);
    const state = () => structuredClone([merge.view(), merge.adjustment, merge.updates, merge.owners()]);
    for (const [at, one] of given.replies.entries()) {
      const before = state();
      if (refusal(() => merge.add(PLUGINS[at] as string, one))) assert.deepEqual(state(), before);
    }
  });
});

test('the spec holds what the next plugin would have seen', () => {
  // A spec has no place for classes, gains rules for new devices, and drops a policy or class of none.
  const translated = /Class$|resources\.devices|scheduler|ioPriority|rdt\.closId/;
  always((given) => {
    const { merge } = merged(given);
    const spec = applyAdjustment(given.spec, withoutClasses(merge.adjustment));
    assert.deepEqual(
      factsOf(requestOf({ ...given, spec }).container, translated),
      factsOf(merge.view(), translated),
    );
  });
});

test('the merged adjustment, given as one reply, has the effect of them all', () => {
  always((given) => {
    const { merge } = merged(given);
    const again = new CreateMerge(requestOf(given).container);
    again.add('10-a', reply({ adjust: merge.adjustment }));
    assert.deepEqual(factsOf(again.view(), /^$/), factsOf(merge.view(), /^$/));
  });
});

test('a late plugin can give any reply that would be taken alone', () => {
  always((given) => {
    const [last, ...earlier] = given.replies;
    const alone = reply({ adjust: last?.adjust });
    if (merged({ ...given, replies: [alone] }).taken.length === 0) return;
    merged({ ...given, replies: earlier }).merge.add('90-late', alone, { late: true });
  });
});

function chain() {
  const merge = new CreateMerge(requestOf(scenario('create', [])).container);
  const add = (plugin: string, adjust: Init<nri.ContainerAdjustment>, options?: MergeOptions) =>
    merge.add(plugin, reply({ adjust }), options);
  return { merge, add };
}
const env = (value: string) => ({ env: [{ key: 'A', value }] });

test('a conflict names both plugins and the field, even for equal values', () => {
  const { add } = chain();
  assert.deepEqual(add('10-a', env('1')), [{ field: 'env[A]', from: 'spec', to: '1' }]);
  assert.throws(() => add('20-b', env('1')), /plugins 10-a and 20-b both tried to set env\[A\]/);
});

test('a conflict between updates names the container too', () => {
  const merge = new UpdateMerge();
  const given = reply({ update: [{ containerId: 'db', linux: { resources: { cpu: { cpus: '1' } } } }] });
  merge.add('10-a', given);
  assert.throws(
    () => merge.add('20-b', given),
    /10-a and 20-b both tried to set resources.cpu.cpus of container db/,
  );
});

test('late plugins override ordinary ones, and may repeat but not contradict each other', () => {
  const { add } = chain();
  add('10-a', env('1'));
  assert.deepEqual(add('20-b', env('2'), { late: true }), [{ field: 'env[A]', from: '1', to: '2' }]);
  assert.deepEqual(add('30-c', env('2'), { late: true }), []);
  assert.throws(() => add('40-d', env('3'), { late: true }), /20-b and 40-d/);
});

test('allow bounds adjustments, removals and updates', () => {
  const { merge, add } = chain();
  const options = { allow: ['env'] };
  add('10-a', env('1'), options);
  assert.throws(
    () => add('10-a', { mounts: [{ destination: '-/m' }] }, options),
    /10-a may not change mounts/,
  );
  const update = [{ containerId: 'db', linux: { resources: { cpu: { cpus: '1' } } }, ignoreFailure: true }];
  assert.throws(() => merge.add('10-a', reply({ update }), options), /may not change resources/);
});

test('only late plugins see CDI requests, which stay unresolved until one answers', () => {
  const { merge, add } = chain();
  add('10-a', { cdiDevices: [{ name: 'a.com/b=0' }, { name: 'a.com/b=1' }] });
  assert.deepEqual([merge.view().cdiDevices.length, merge.view({ late: true }).cdiDevices.length], [0, 2]);
  add('20-b', { resolvedCdiDevices: ['a.com/b=0'] }, { late: true });
  assert.deepEqual(merge.unresolvedCdiDevices, ['a.com/b=1']);
});

test('groups add up without conflict', () => {
  const { merge, add } = chain();
  add('10-a', { additionalGids: [5, 6] });
  add('20-b', { additionalGids: [6, 7] });
  assert.deepEqual(merge.view().user?.additionalGids, [5, 6, 7]);
});

test('a container is evicted once, and never the one being created', () => {
  const { merge } = chain();
  for (const reason of ['first', 'second'])
    merge.add('10-a', reply({ evict: [{ containerId: 'db', reason }] }));
  assert.deepEqual(merge.evictions, [{ containerId: 'db', reason: 'first' }]);
  assert.throws(() => merge.add('10-a', reply({ evict: [{ containerId: TARGET }] })), /being created/);
});

test('keys that JavaScript objects inherit are ordinary keys', () => {
  const { merge, add } = chain();
  const annotations = JSON.parse('{"__proto__": "x", "constructor": "y"}');
  assert.equal(add('10-a', { annotations }).length, 2);
  assert.deepEqual(Object.keys(merge.view().annotations), ['one', '__proto__', 'constructor']);
  assert.throws(() => add('20-b', { annotations }), /both tried/);
});
