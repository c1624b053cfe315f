// Seeded inputs for the allocator, with the defaults that an API server would have filled in.
import { dice } from './dice.ts';
import { COMMON, driverSelector, failingSelector, MODELS, selector, VERSIONS } from './expressions.ts';

const node = { name: 'here', labels: { zone: 'east', rack: '4' } };

/** Node selector requirements that hold for the node, and that do not. */
export const NEAR = [
  { key: 'zone', operator: 'In', values: ['east', 'west'] },
  { key: 'row', operator: 'NotIn', values: ['1'] },
  { key: 'zone', operator: 'Exists' },
  { key: 'rack', operator: 'Gt', values: ['3'] },
];
const FAR = [
  { key: 'zone', operator: 'DoesNotExist' },
  { key: 'rack', operator: 'Lt', values: ['4'] },
];

const opaque = (from) => ({ opaque: { driver: 'gpu.test', parameters: { from } } });
const classes = [
  { metadata: { name: 'any' }, spec: {} },
  { metadata: { name: 'gpu' }, spec: { selectors: [driverSelector('gpu.test')], config: [opaque('gpu')] } },
];

/** Each case turns on a few, so that features meet in every pairing and many cases still fit. */
const THEMES = `selectors all admin alternatives constraints counters groups capacity taints
  placement generations binding config taken broken failing`.split(/\s+/);

function placement({ pick, on }) {
  const where = (requirement) => ({
    nodeSelector: { nodeSelectorTerms: [{ matchExpressions: [requirement] }] },
  });
  if (!on.placement) return { nodeName: 'here' };
  const elsewhere = pick({ nodeName: 'there' }, where(pick(...FAR)));
  return pick({ nodeName: 'here' }, { allNodes: true }, where(pick(...NEAR)), elsewhere);
}

const taint = ({ pick }) => ({
  key: pick('hot', 'worn'),
  value: pick('', 'very'),
  effect: pick('NoSchedule', 'NoExecute', 'None'),
});

const toleration = ({ pick }) => ({
  ...pick(
    { operator: 'Exists' },
    { operator: 'Exists', key: pick('hot', 'worn') },
    { operator: 'Equal', key: pick('hot', 'worn'), value: pick(undefined, 'very') },
  ),
  ...pick({}, {}, { effect: 'NoSchedule' }, { effect: 'NoExecute', tolerationSeconds: 30 }),
});

function capacities({ pick, chance }, shareable) {
  const policy = (...choices) => (shareable ? pick(undefined, ...choices) : undefined);
  const memory = policy(
    { default: '1Gi', validValues: ['1Gi', '2Gi', '4Gi'] },
    { default: '2Gi', validRange: { min: '1Gi', max: '3Gi', step: '1Gi' } },
    { default: '1Gi', validRange: { min: '1Gi' } },
  );
  const cores = policy({ default: '500m', validRange: { min: '200m', step: '300m' } });
  return {
    ...(chance(0.9) && { memory: { value: pick('4Gi', '6144Mi', '8Gi'), requestPolicy: memory } }),
    ...(chance(0.5) && { cores: { value: pick('2', '3.5'), requestPolicy: cores } }),
  };
}

function device(roll, driver, name) {
  const { pick, chance, between, some, on } = roll;
  const shareable = on.capacity && chance(0.7);
  const consumption = (counterSet) => ({
    counterSet,
    counters: { slots: { value: pick('1', '2', '1500m') }, ...(chance(0.4) && { ram: { value: '1Gi' } }) },
    compatibilityGroups: on.groups
      ? pick(undefined, ['x'], ['y'], ['x', 'y'], ['y', 'z'], ['x', 'z'])
      : undefined,
  });
  return {
    name,
    attributes: {
      [pick('model', `${driver}/model`)]: { string: pick(...MODELS) },
      firmware: { version: pick(...VERSIONS) },
      ...(chance(0.7) && { fast: { bool: chance(0.6) } }),
      [`${COMMON}/numa`]: { int: between(0, 2) },
      [`${COMMON}/links`]: pick({ int: between(0, 3) }, { ints: [between(0, 1), between(2, 3)] }),
      [`${COMMON}/mixed`]: pick({ int: 1 }, { string: '1' }, { strings: ['1', '2'] }, { bools: [true] }),
    },
    capacity: capacities(roll, shareable),
    ...(shareable && { allowMultipleAllocations: true }),
    ...(on.counters && chance(0.85) && { consumesCounters: pick(['a'], ['b'], ['a', 'b']).map(consumption) }),
    ...(on.taints && chance(0.5) && { taints: some(1, 2, () => taint(roll)) }),
    ...(on.binding &&
      chance(0.4) && {
        bindsToNode: chance(0.5),
        bindingConditions: ['Up'],
        bindingFailureConditions: ['Down'],
      }),
  };
}

function pool(roll, driver, name) {
  const { pick, chance, some, on } = roll;
  const specs = some(1, 2, (slice) => {
    const devices = some(1, 4, (index) => device(roll, driver, `d${slice}${index}`));
    if (!on.placement || chance(0.6)) return { ...placement(roll), devices };
    return { perDeviceNodeSelection: true, devices: devices.map((one) => ({ ...one, ...placement(roll) })) };
  });
  const counterSet = (set) => ({
    name: set,
    counters: { slots: { value: pick('2', '4', '6') }, ram: { value: '2Gi' } },
  });
  const fault = on.broken ? pick('none', 'incomplete', 'twice', 'uncounted') : 'none';
  if (on.counters) {
    const sets = fault === 'uncounted' ? ['a'] : ['a', 'b'];
    specs.push({ ...placement(roll), sharedCounters: sets.map(counterSet) });
  }
  if (fault === 'twice') specs.push(specs[0]);
  const resourceSliceCount = specs.length + Number(fault === 'incomplete');
  const current = specs.map((spec) => ({ ...spec, pool: { name, generation: 2, resourceSliceCount } }));
  if (on.generations) {
    const devices = some(1, 3, (index) => device(roll, driver, `old${index}`));
    const stale = {
      nodeName: 'here',
      devices,
      pool: { name, generation: 1, resourceSliceCount: pick(1, 2) },
    };
    current[pick('push', 'unshift')](stale);
  }
  return current.map((spec, index) => ({
    metadata: { name: `${driver}-${name}-${index}` },
    spec: { driver, ...spec },
  }));
}

function wish(roll) {
  const { pick, chance, some, on } = roll;
  const wantsAll = on.all && chance(0.5);
  const amounts = () =>
    pick(
      { memory: pick('512Mi', '1500Mi', '2Gi', '3500Mi', '5Gi') },
      { cores: pick('100m', '0.6', '1', '3') },
    );
  return {
    deviceClassName: on.failing && chance(0.1) ? 'absent' : pick('any', 'any', 'gpu'),
    allocationMode: wantsAll ? 'All' : 'ExactCount',
    count: wantsAll ? undefined : on.failing && chance(0.1) ? 33 : pick(1, 1, 1, 1, 2, 2, 3),
    selectors: [
      ...((on.selectors || wantsAll) && chance(0.8) ? some(1, 2, () => selector(roll)) : []),
      ...(on.failing && chance(0.5) ? [failingSelector(roll)] : []),
    ],
    ...(on.taints && chance(0.6) && { tolerations: some(1, 2, () => toleration(roll)) }),
    ...(on.capacity && chance(0.7) && { capacity: { requests: amounts() } }),
  };
}

function claim(roll, name, most) {
  const { pick, chance, some, on } = roll;
  const requests = some(1, most, (index) => ({
    name: `r${index}`,
    ...(on.alternatives && chance(0.7)
      ? { firstAvailable: some(1, 3, (sub) => ({ name: `s${sub}`, ...wish(roll) })) }
      : { exactly: { ...wish(roll), ...(on.admin && chance(0.5) && { adminAccess: true }) } }),
  }));
  const scope = () => {
    if (chance(0.5)) return undefined;
    return requests
      .filter(() => chance(0.7))
      .map(({ name, firstAvailable }) =>
        firstAvailable && chance(0.5) ? `${name}/${pick(...firstAvailable).name}` : name,
      );
  };
  const constraint = (attribute) => ({
    requests: scope(),
    [pick('matchAttribute', 'distinctAttribute')]: attribute,
  });
  const attribute = () =>
    pick(`${COMMON}/${pick('numa', 'links', 'mixed')}`, `gpu.test/${pick('model', 'firmware', 'fast')}`);
  const constraints = on.constraints ? some(1, 2, () => constraint(attribute())) : [];
  const config = on.config
    ? some(1, 2, (index) => ({ requests: scope(), ...opaque(`${name}-${index}`) }))
    : [];
  return {
    metadata: { name, namespace: 'default', uid: name },
    spec: { devices: { requests, constraints, config } },
  };
}

/** Claims that already hold devices, perhaps more than a driver's counters now allow. */
function holders({ chance, pick }, slices) {
  const results = slices.flatMap(({ spec: { driver, pool, devices = [] } }, slice) =>
    devices
      .filter(() => chance(0.3))
      .map(({ name, allowMultipleAllocations, capacity }, index) => ({
        request: 'r',
        driver,
        pool: pool.name,
        device: name,
        ...(chance(0.15) && { adminAccess: true }),
        ...(allowMultipleAllocations &&
          chance(0.9) && {
            shareID: `share-${slice}-${index}`,
            consumedCapacity: capacity.memory && { memory: pick('1Gi', '2Gi', '4Gi') },
          }),
      })),
  );
  return results.map((result, index) => ({
    metadata: { name: `holder${index}`, namespace: 'default', uid: `holder${index}` },
    spec: { devices: {} },
    status: { allocation: { devices: { results: [result] } } },
  }));
}

export function allocationCase(seed) {
  const plain = dice(seed);
  const { chance, pick, some } = plain;
  const odds = { selectors: 0.5, taken: 0.4, broken: 0.08, failing: 0.08, constraints: 0.35, groups: 0.4 };
  const on = Object.fromEntries(THEMES.map((theme) => [theme, chance(odds[theme] ?? 0.25)]));
  const roll = { ...plain, on };
  const slices = [
    ...pool(roll, 'gpu.test', 'p'),
    ...(chance(0.6) ? pool(roll, ...pick(['gpu.test', 'q'], ['nic.test', 'p'])) : []),
  ];
  const rule = (index) => ({
    metadata: { name: `rule${index}` },
    spec: {
      taint: taint(roll),
      deviceSelector: pick(
        undefined,
        {},
        { driver: 'nic.test' },
        { pool: 'p' },
        { pool: 'p', device: 'd00' },
      ),
    },
  });
  const input = {
    node,
    classes,
    slices,
    taintRules: on.taints ? some(0, 2, rule) : [],
    allocated: on.taken ? holders(roll, slices) : [],
    claims: chance(0.7) ? [claim(roll, 'one', 3)] : [claim(roll, 'one', 2), claim(roll, 'two', 1)],
  };
  return JSON.parse(JSON.stringify(input));
}
