import type { Counters, Device, DeviceCapacity, NodeSelection, ResourceSlice } from '../api.ts';
import { CDI_ATTRIBUTE, namesOfDevice } from './cdi-names.ts';
import { HOST_POOL } from './host-devices.ts';
import { amountOf, checkQualifiedName, distinct, each, exactlyOne, refuse, setFields } from './rules.ts';
import { LABEL } from './shapes.ts';

const NODE_FIELDS: (keyof NodeSelection)[] = ['nodeName', 'nodeSelector', 'allNodes'];
const CDI_NAME = /^[A-Za-z][\w.-]*\/[A-Za-z][\w.-]*=[A-Za-z\d][\w.:-]*$/;

const isInt64 = (value: unknown): boolean =>
  typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value);

function checkCounters(field: string, counters: Counters = {}): void {
  for (const [name, { value }] of Object.entries(counters)) {
    if (name.length > 63 || !LABEL.test(name)) refuse(`${field}.${name}`, 'must be named as a DNS label');
    amountOf(`${field}.${name}.value`, value);
  }
}

function checkNodeSelector(field: string, { nodeSelector }: NodeSelection): void {
  const [term] = nodeSelector?.nodeSelectorTerms ?? [];
  for (const part of ['matchExpressions', 'matchFields'] as const) {
    for (const [at, { operator, values = [] }] of each(
      `${field}.nodeSelector.nodeSelectorTerms[0].${part}`,
      term?.[part],
    )) {
      if (operator.endsWith('In') && values.length === 0)
        refuse(`${at}.values`, `is required for ${operator}`);
      if (operator.includes('Exist') && values.length > 0)
        refuse(`${at}.values`, `must be empty for ${operator}`);
      if ((operator === 'Gt' || operator === 'Lt') && !/^-?\d+$/.test(values.join()))
        refuse(`${at}.values`, `must be one integer for ${operator}`);
    }
  }
}

function checkCapacity(
  field: string,
  { value, requestPolicy: policy }: DeviceCapacity,
  isShared = false,
): void {
  const total = amountOf(`${field}.value`, value);
  if (!policy) return;
  const at = `${field}.requestPolicy`;
  if (!isShared) refuse(at, 'needs allowMultipleAllocations');
  const within = (name: string, quantity: string | number): bigint => {
    const amount = amountOf(`${at}.${name}`, quantity);
    return amount > total ? refuse(`${at}.${name}`, `must not be above the capacity, ${value}`) : amount;
  };
  const { validValues = [], validRange } = policy;
  const usual = policy.default === undefined ? undefined : within('default', policy.default);
  if (validValues.length === 0 && !validRange) return;
  if (usual === undefined) refuse(`${at}.default`, 'is required with validValues or validRange');
  if (!validRange) {
    const amounts = each('validValues', validValues).map(([name, quantity]) => within(name, quantity));
    if (amounts.some((amount, index) => amount <= (amounts[index - 1] ?? -1n)))
      refuse(`${at}.validValues`, 'must ascend');
    if (!amounts.includes(usual)) refuse(`${at}.default`, 'must be one of validValues');
    return;
  }
  if (validValues.length > 0) refuse(at, 'must set only one of validValues, validRange');
  const min = within('validRange.min', validRange.min ?? 0);
  const max = within('validRange.max', validRange.max ?? value);
  if (usual < min || usual > max) refuse(`${at}.default`, 'must be within validRange');
  if (validRange.step === undefined) return;
  const step = amountOf(`${at}.validRange.step`, validRange.step);
  if (step === 0n || min + step > total)
    refuse(`${at}.validRange.step`, 'must be above 0, and with min at most the capacity');
  if ((usual - min) % step !== 0n) refuse(`${at}.default`, 'must be min plus a whole number of steps');
  if (validRange.max !== undefined && (max - min) % step !== 0n)
    refuse(`${at}.validRange.max`, 'must be min plus a whole number of steps');
}

function checkAttributes(field: string, driver: string, device: Device): void {
  const attributes = Object.entries(device.attributes ?? {});
  for (const [name, attribute] of attributes) {
    const at = `${field}.attributes.${name}`;
    checkQualifiedName(at, name);
    if (Object.keys(attribute).length !== 1)
      refuse(at, 'must set exactly one of int, bool, string, version or their lists');
    if (!(attribute.ints ?? [attribute.int ?? 0]).every(isInt64)) refuse(at, 'must be a 64-bit integer');
    if (name === CDI_ATTRIBUTE && attribute.string === undefined && !attribute.strings)
      refuse(at, 'must be a string or strings');
  }
  if (attributes.length + Object.keys(device.capacity ?? {}).length > 32)
    refuse(field, 'must have at most 32 attributes and capacities');
  if (attributes.flatMap(([, attribute]) => Object.values(attribute).flat()).length > 48)
    refuse(`${field}.attributes`, 'must have at most 48 values');
  const bad =
    device.attributes?.[CDI_ATTRIBUTE] && namesOfDevice(driver, device).find((name) => !CDI_NAME.test(name));
  if (bad)
    refuse(`${field}.attributes.${CDI_ATTRIBUTE}`, `has ${JSON.stringify(bad)}; write VENDOR/CLASS=NAME`);
}

function checkNodeResources(field: string, { nodeAllocatableResources = {}, capacity = {} }: Device): void {
  for (const [name, { mapping, overhead }] of Object.entries(nodeAllocatableResources)) {
    const at = `${field}.nodeAllocatableResources.${name}`;
    if (!mapping && !overhead) refuse(at, 'must set mapping or overhead');
    for (const [key, amount] of Object.entries(overhead ?? {})) amountOf(`${at}.overhead.${key}`, amount);
    if (!mapping) continue;
    const { capacityKey, ...multipliers } = mapping;
    exactlyOne(`${at}.mapping`, mapping, ['capacityKey', 'deviceMultiplier']);
    for (const [key, amount] of Object.entries(multipliers)) amountOf(`${at}.mapping.${key}`, amount);
    if (capacityKey === undefined && mapping.capacityMultiplier !== undefined)
      refuse(`${at}.mapping.capacityMultiplier`, 'needs capacityKey');
    if (capacityKey !== undefined && !Object.hasOwn(capacity, capacityKey))
      refuse(`${at}.mapping.capacityKey`, 'must name a capacity of the device');
  }
}

function checkDevice(field: string, device: Device, { spec }: ResourceSlice): void {
  if (spec.perDeviceNodeSelection) exactlyOne(field, device, NODE_FIELDS);
  else
    for (const key of setFields(device, NODE_FIELDS))
      refuse(`${field}.${key}`, 'needs spec.perDeviceNodeSelection');
  checkNodeSelector(field, device);
  checkAttributes(field, spec.driver, device);
  for (const [name, capacity] of Object.entries(device.capacity ?? {})) {
    checkQualifiedName(`${field}.capacity.${name}`, name);
    checkCapacity(`${field}.capacity.${name}`, capacity, device.allowMultipleAllocations);
  }
  distinct(
    `${field}.consumesCounters`,
    (device.consumesCounters ?? []).map(({ counterSet }) => counterSet),
  );
  for (const [at, { counters }] of each(`${field}.consumesCounters`, device.consumesCounters))
    checkCounters(`${at}.counters`, counters);
  if (!device.bindingConditions?.length !== !device.bindingFailureConditions?.length)
    refuse(field, 'must set bindingConditions and bindingFailureConditions together');
  checkNodeResources(field, device);
}

const isAdvanced = ({ taints, consumesCounters, attributes = {} }: Device): boolean =>
  Boolean(taints?.length || consumesCounters?.length) ||
  Object.values(attributes).some((attribute) => Object.values(attribute).some(Array.isArray));

export function checkSlice(slice: ResourceSlice): void {
  const { metadata, spec } = slice;
  const { devices = [], sharedCounters = [] } = spec;
  if (spec.pool.name === HOST_POOL)
    refuse('spec.pool.name', `${HOST_POOL} is kept for the host's CDI devices`);
  if (metadata.name.endsWith(`.${HOST_POOL}`)) refuse('metadata.name', `must not end in .${HOST_POOL}`);
  exactlyOne('spec', spec, [...NODE_FIELDS, 'perDeviceNodeSelection']);
  checkNodeSelector('spec', spec);
  if (devices.length > 0 && sharedCounters.length > 0)
    refuse(
      'spec',
      'must set only one of devices, sharedCounters; put the counters in another slice of the pool',
    );
  if (devices.length > 64 && devices.some(isAdvanced))
    refuse('spec.devices', 'must have at most 64 items when any has taints, counters or list attributes');
  distinct(
    'spec.devices',
    devices.map(({ name }) => name),
  );
  distinct(
    'spec.sharedCounters',
    sharedCounters.map(({ name }) => name),
  );
  for (const [at, { counters }] of each('spec.sharedCounters', sharedCounters))
    checkCounters(`${at}.counters`, counters);
  for (const [at, device] of each('spec.devices', devices)) checkDevice(at, device, slice);
}
