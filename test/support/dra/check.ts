// Checks a finished allocation against the rules of resource.k8s.io/v1. It shares no code with the allocator.
// Each rule reports, through `saw`, the features that the allocation really used.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { NEAR } from './cases.ts';
import { attributeOf, meanings, thousandths } from './expressions.ts';

const idOf = ({ driver, pool, device }) => `${driver}/${pool}/${device}`;
const sum = (amounts) => amounts.reduce((total, amount) => total + thousandths(amount ?? '0'), 0);
const hasCommon = (lists) => lists[0].some((value) => lists.every((list) => list.includes(value)));
const covers = (names, request) =>
  !names?.length || names.includes(request) || names.includes(request.split('/')[0]);

export const isHere = ({ nodeName, allNodes, nodeSelector }, node) =>
  allNodes ||
  nodeName === node.name ||
  nodeSelector?.nodeSelectorTerms[0].matchExpressions.every((one) =>
    NEAR.some((near) => isDeepStrictEqual(near, one)),
  );

/** The device that a result names, among its pool's newest slices. */
function lookUp({ slices, node }, result) {
  const all = slices
    .map(({ spec }) => spec)
    .filter((s) => s.driver === result.driver && s.pool.name === result.pool);
  const pool = all.filter((slice) => all.every((other) => other.pool.generation <= slice.pool.generation));
  const found = pool.flatMap((slice) =>
    (slice.devices ?? []).map((device) => ({
      ...device,
      driver: slice.driver,
      slice,
      pool,
      hasStale: pool.length < all.length,
    })),
  );
  const named = found.filter(({ name }) => name === result.device);
  return (
    named.find((device) => isHere(device.slice.perDeviceNodeSelection ? device : device.slice, node)) ??
    named[0]
  );
}

/** What a request takes of one capacity, or undefined if the policy has no such amount. */
function share(asked, { value, requestPolicy: policy }) {
  if (asked === undefined) return thousandths(policy?.default ?? value);
  const wanted = thousandths(asked);
  if (policy?.validValues) return policy.validValues.map(thousandths).find((valid) => valid >= wanted);
  if (!policy?.validRange) return wanted;
  const { min, max, step } = policy.validRange;
  let amount = step ? thousandths(min) : Math.max(wanted, thousandths(min));
  while (amount < wanted) amount += thousandths(step);
  return max && amount > thousandths(max) ? undefined : amount;
}

function suits({ classes, node }, wish, device) {
  const { selectors = [] } = classes.find(({ metadata }) => metadata.name === wish.deviceClassName).spec;
  return (
    isHere(device.slice.perDeviceNodeSelection ? device : device.slice, node) &&
    [...selectors, ...(wish.selectors ?? [])].every(({ cel }) => meanings.get(cel.expression)(device)) &&
    Object.entries(wish.capacity?.requests ?? {}).every(([name, asked]) => {
      const offered = device.capacity?.[name];
      return offered && share(asked, offered) <= thousandths(offered.value);
    })
  );
}

function checkTaints({ taintRules }, { result, device, wish }, saw) {
  const ruled = taintRules
    .map(({ spec }) => spec)
    .filter(
      ({ deviceSelector: by }) => by && Object.entries(by).every(([field, name]) => result[field] === name),
    )
    .map(({ taint }) => taint);
  for (const taint of [...(device.taints ?? []), ...ruled].filter(({ effect }) => effect !== 'None')) {
    const tolerates = ({ key = taint.key, effect = taint.effect, operator, value = '' }) =>
      key === taint.key && effect === taint.effect && (operator === 'Exists' || value === taint.value);
    assert.ok(wish.tolerations?.some(tolerates), 'a taint is not tolerated');
    saw(ruled.includes(taint) ? 'taint rule' : 'slice taint');
  }
  assert.deepEqual(result.tolerations ?? [], wish.tolerations ?? [], 'tolerations are not copied');
}

function checkGrant(input, grant, saw) {
  const { result, device, wish } = grant;
  assert.ok(device, 'no such device');
  assert.equal(device.pool.length, device.slice.pool.resourceSliceCount, 'the pool is incomplete');
  assert.ok(suits(input, wish, device), 'the device does not suit the request');
  assert.equal(!!result.adminAccess, !!wish.adminAccess, 'admin access differs');
  assert.equal(!!result.shareID, !!device.allowMultipleAllocations, 'only a share has an id');
  for (const field of ['bindingConditions', 'bindingFailureConditions']) {
    assert.deepEqual(result[field], device[field], `${field} are not copied`);
  }
  checkTaints(input, grant, saw);
  for (const [name, offered] of Object.entries(result.shareID ? (device.capacity ?? {}) : {})) {
    const asked = wish.capacity?.requests[name];
    assert.equal(
      sum([result.consumedCapacity?.[name]]),
      share(asked, offered),
      'the share has the wrong size',
    );
    if (!asked) saw('default capacity');
    else if (offered.requestPolicy?.validValues) saw('valid values');
    else if (offered.requestPolicy) saw(name === 'cores' ? 'fractional range' : 'valid range');
  }
  if (wish.selectors?.length) saw('selectors');
  if (device.hasStale) saw('generations');
  if (device.bindingConditions) saw('binding conditions');
  if (device.slice.perDeviceNodeSelection) saw('per-device nodes');
  if (device.slice.nodeSelector) saw('node selector');
}

function checkRequest(input, request, grants, saw) {
  const mine = grants.filter(({ result }) => covers([request.name], result.request));
  assert.equal(new Set(mine.map(({ wish }) => wish)).size, 1, 'a request needs exactly one alternative');
  const [{ wish }] = mine;
  const given = new Set(mine.map(({ result }) => idOf(result)));
  assert.equal(given.size, mine.length, 'a request has one device twice');
  if (request.firstAvailable?.indexOf(wish) > 0) saw('later alternative');
  if (wish.allocationMode !== 'All') return assert.equal(mine.length, wish.count, 'the count is wrong');
  const suitable = input.slices
    .flatMap(({ spec }) =>
      (spec.devices ?? []).map(({ name }) => ({ driver: spec.driver, pool: spec.pool.name, device: name })),
    )
    .filter((named) => lookUp(input, named) && suits(input, wish, lookUp(input, named)));
  assert.deepEqual(given, new Set(suitable.map(idOf)), 'All left a device out');
  saw('all');
}

function checkConstraint({ requests, matchAttribute, distinctAttribute }, grants, saw) {
  const name = matchAttribute ?? distinctAttribute;
  const bound = grants.filter(({ result }) => covers(requests, result.request));
  const values = bound.map(({ device }) => {
    const attribute = attributeOf(device, name);
    assert.ok(attribute, 'a constrained attribute is missing');
    const [[type, value]] = Object.entries(attribute);
    if (bound.length > 1 && Array.isArray(value)) saw('list attribute');
    return [value].flat().map((one) => `${type.replace(/s$/, '')} ${one}`);
  });
  if (values.length < 2) return;
  const each = values.flatMap((list) => [...new Set(list)]);
  assert.ok(
    matchAttribute ? hasCommon(values) : new Set(each).size === each.length,
    'a constraint is broken',
  );
  saw(matchAttribute ? 'match' : 'distinct');
}

function checkConfig({ classes }, claim, { config = [] }, grants, saw) {
  for (const { result, wish } of grants) {
    const applying = (entries = []) => entries.filter(({ requests }) => covers(requests, result.request));
    const ofClass = classes.find(({ metadata }) => metadata.name === wish.deviceClassName).spec.config ?? [];
    const expected = [
      ...ofClass.map(({ opaque }) => ['FromClass', opaque]),
      ...applying(claim.spec.devices.config).map(({ opaque }) => ['FromClaim', opaque]),
    ];
    assert.deepEqual(
      applying(config).map(({ source, opaque }) => [source, opaque]),
      expected,
      'the config is wrong',
    );
    for (const [source] of expected) saw(`config ${source}`);
  }
}

function checkClaim(input, claim, allocation, saw) {
  const { requests, constraints = [] } = claim.spec.devices;
  const grants = allocation.devices.results.map((result) => {
    const [name, alternative] = result.request.split('/');
    const request = requests.find((one) => one.name === name);
    const wish = alternative
      ? request?.firstAvailable?.find((one) => one.name === alternative)
      : request?.exactly;
    assert.ok(wish, 'no such request');
    return { result, wish, device: lookUp(input, result) };
  });
  assert.ok(grants.length <= 32, 'too many devices');
  for (const grant of grants) checkGrant(input, grant, saw);
  for (const request of requests) checkRequest(input, request, grants, saw);
  for (const constraint of constraints) checkConstraint(constraint, grants, saw);
  checkConfig(input, claim, allocation.devices, grants, saw);
  const whole = grants.filter(({ result }) => !result.shareID).map(({ result }) => idOf(result));
  assert.equal(new Set(whole).size, whole.length, 'a claim has one device twice');
  return grants;
}

function checkCounters(input, { result, device }, users, saw) {
  const inPool = users.filter(({ driver, pool }) => driver === result.driver && pool === result.pool);
  const inUse = [...new Map(inPool.map((user) => [user.device, lookUp(input, user)])).values()];
  for (const { counterSet, counters } of device.consumesCounters ?? []) {
    const set = device.pool
      .flatMap((slice) => slice.sharedCounters ?? [])
      .find(({ name }) => name === counterSet);
    const draws = inUse
      .flatMap((one) => one?.consumesCounters ?? [])
      .filter((one) => one.counterSet === counterSet);
    for (const name of Object.keys(counters)) {
      const drawn = sum(draws.map((draw) => draw.counters[name]?.value));
      assert.ok(drawn <= thousandths(set.counters[name].value), 'a counter is overdrawn');
    }
    assert.ok(
      hasCommon(draws.map((draw) => draw.compatibilityGroups ?? [''])),
      'partitions are incompatible',
    );
    if (draws.length > 1) saw(draws[0].compatibilityGroups ? 'compatibility groups' : 'shared counters');
  }
}

/** Throws unless the allocations are valid together, beside those that stand. Gives the features used. */
export function checkAllocations(input, allocations) {
  const features = new Set();
  const saw = (feature) => features.add(feature);
  assert.equal(allocations.length, input.claims.length, 'each claim needs one allocation');
  const grants = input.claims.flatMap((claim, index) => checkClaim(input, claim, allocations[index], saw));
  const standing = input.allocated
    .flatMap(({ status }) => status.allocation.devices.results)
    .filter((one) => !one.adminAccess);
  const users = [...standing, ...grants.map(({ result }) => result).filter((one) => !one.adminAccess)];
  for (const grant of grants) {
    const { result, device } = grant;
    const sharers = users.filter((user) => idOf(user) === idOf(result));
    if (result.adminAccess) {
      if (sharers.length) saw('admin access to a used device');
      continue;
    }
    if (sharers.length > 1) {
      const ids = new Set(sharers.map(({ shareID }) => shareID).filter(Boolean));
      assert.equal(ids.size, sharers.length, 'a device is given twice');
      saw('shared device');
    }
    for (const [name, { value }] of Object.entries(device.capacity ?? {})) {
      assert.ok(
        sum(sharers.map((one) => one.consumedCapacity?.[name])) <= thousandths(value),
        'a capacity is overdrawn',
      );
    }
    // A further share of a device in use draws nothing more.
    if (!sharers.some((user) => standing.includes(user))) checkCounters(input, grant, users, saw);
  }
  if (allocations.length > 1) saw('several claims');
  return features;
}
