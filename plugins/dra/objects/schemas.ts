// The shape, limits and defaults of each kind. Rules that relate fields are in check-*.ts.
import {
  anyObject,
  driverName,
  flag,
  fullName,
  integer,
  label,
  labelKey,
  labelValue,
  list,
  map,
  matching,
  poolName,
  quantity,
  record,
  requestName,
  subdomain,
  text,
  time,
} from './shapes.ts';

const labelled = { labels: map(labelValue), annotations: map({ type: 'string' }) };
const metadata = record({ name: subdomain, namespace: label, generateName: text(253), ...labelled }, 'name');
const header = { apiVersion: text(253), kind: text(63), metadata };
const resource = (spec: object): object => record({ ...header, spec }, 'metadata', 'spec');

const selectors = list(record({ cel: record({ expression: text(10 * 1024) }, 'expression') }, 'cel'), 32);
const opaque = record({ driver: driverName, parameters: anyObject }, 'driver', 'parameters');
const effect = { enum: ['None', 'NoSchedule', 'NoExecute'] };
const taint = record({ key: labelKey, value: labelValue, effect, timeAdded: time }, 'key', 'effect');

const toleration = record({
  key: text(317),
  operator: { enum: ['Equal', 'Exists'], default: 'Equal' },
  value: labelValue,
  effect: { enum: ['', ...effect.enum] },
  tolerationSeconds: { type: 'integer' },
});
const wanted = {
  deviceClassName: subdomain,
  selectors,
  allocationMode: { enum: ['ExactCount', 'All'], default: 'ExactCount' },
  count: integer(1),
  tolerations: list(toleration, 16),
  capacity: record({ requests: map(quantity) }),
  derivedAttributes: list(record({ name: fullName, expression: text(10 * 1024) }, 'name', 'expression'), 32),
};
const request = record(
  {
    name: label,
    exactly: record({ ...wanted, adminAccess: flag }, 'deviceClassName'),
    firstAvailable: list(record({ name: label, ...wanted }, 'name', 'deviceClassName'), 8, { minItems: 1 }),
  },
  'name',
);
const requestNames = list(requestName, 32, { uniqueItems: true });
const claimSpec = record({
  devices: record({
    requests: list(request, 32),
    constraints: list(
      record({ requests: requestNames, matchAttribute: fullName, distinctAttribute: fullName }),
      32,
    ),
    config: list(record({ requests: requestNames, opaque }, 'opaque'), 32),
  }),
});

const requirements = list(
  record(
    {
      key: labelKey,
      operator: { enum: ['In', 'NotIn', 'Exists', 'DoesNotExist', 'Gt', 'Lt'] },
      values: list(text(253), 1024),
    },
    'key',
    'operator',
  ),
  128,
);
const term = record({ matchExpressions: requirements, matchFields: requirements });
const nodeSelection = {
  nodeName: subdomain,
  nodeSelector: record({ nodeSelectorTerms: list(term, 1, { minItems: 1 }) }, 'nodeSelectorTerms'),
  allNodes: flag,
};

const NUMBER = '(0|[1-9]\\d*)';
const PRERELEASE = `(${NUMBER}|\\d*[A-Za-z-][\\dA-Za-z-]*)`;
const version = matching(
  `${NUMBER}(\\.${NUMBER}){2}(-${PRERELEASE}(\\.${PRERELEASE})*)?(\\+[\\dA-Za-z-]+(\\.[\\dA-Za-z-]+)*)?`,
  'a semantic version such as 1.2.3',
  64,
);
// An int may be a bigint, for which JSON Schema has no type.
const scalars = { int: {}, bool: flag, string: text(64), version };
const lists = Object.entries(scalars).map(([name, shape]) => [`${name}s`, list(shape, 48, { minItems: 1 })]);
const requestPolicy = record({
  default: quantity,
  validValues: list(quantity, 10),
  validRange: record({ min: quantity, max: quantity, step: quantity }, 'min'),
});
const counters = map(record({ value: quantity }, 'value'), { minProperties: 1, maxProperties: 32 });
const conditionTypes = list(labelKey, 4, { uniqueItems: true });
const nodeResource = record({
  mapping: record({ capacityKey: text(96), capacityMultiplier: quantity, deviceMultiplier: quantity }),
  overhead: record({ perPod: quantity, perContainer: quantity }),
});
const device = record(
  {
    name: label,
    attributes: map(record({ ...scalars, ...Object.fromEntries(lists) })),
    capacity: map(record({ value: quantity, requestPolicy }, 'value')),
    consumesCounters: list(
      record(
        { counterSet: label, counters, compatibilityGroups: list(label, 2, { uniqueItems: true }) },
        'counterSet',
        'counters',
      ),
      2,
    ),
    ...nodeSelection,
    taints: list(taint, 16),
    bindsToNode: flag,
    bindingConditions: conditionTypes,
    bindingFailureConditions: conditionTypes,
    allowMultipleAllocations: flag,
    nodeAllocatableResources: record({ cpu: nodeResource, memory: nodeResource }),
  },
  'name',
);
const pool = record(
  { name: poolName, generation: { ...integer(0), default: 0 }, resourceSliceCount: integer(1) },
  'name',
  'resourceSliceCount',
);
const sliceSpec = record(
  {
    driver: driverName,
    pool,
    ...nodeSelection,
    perDeviceNodeSelection: flag,
    devices: list(device, 128),
    sharedCounters: list(record({ name: label, counters }, 'name', 'counters'), 8),
    partitionTypeAttribute: fullName,
    skipNodeOperations: list({ enum: ['NodePrepareResources', 'NodeUnprepareResources', '*'] }, 3),
  },
  'driver',
  'pool',
);

const classSpec = record({
  selectors,
  config: list(record({ opaque }, 'opaque'), 32),
  extendedResourceName: labelKey,
});

export const SCHEMAS = {
  DeviceClass: resource({ ...classSpec, default: {} }),
  ResourceSlice: resource(sliceSpec),
  ResourceClaim: resource(claimSpec),
  ResourceClaimTemplate: resource(record({ metadata: record(labelled), spec: claimSpec }, 'spec')),
  DeviceTaintRule: resource(
    record({ deviceSelector: record({ driver: driverName, pool: poolName, device: label }), taint }, 'taint'),
  ),
  ResourceQuota: resource(record({ hard: map(quantity) }, 'hard')),
  Namespace: record({ ...header, spec: record({}) }, 'metadata'),
};

const condition = record(
  {
    type: labelKey,
    status: { enum: ['True', 'False', 'Unknown'] },
    observedGeneration: integer(0),
    lastTransitionTime: time,
    reason: matching('[A-Za-z]([\\w,:]*\\w)?', 'one word, such as LinkUp', 1024),
    message: text(32 * 1024),
  },
  'type',
  'status',
  'reason',
);
const deviceStatus = record(
  {
    driver: driverName,
    pool: poolName,
    device: label,
    shareID: text(36),
    conditions: list(condition, 8),
    data: anyObject,
    networkData: record({
      interfaceName: text(256),
      ips: list(text(64), 16, { uniqueItems: true }),
      hardwareAddress: text(128),
    }),
  },
  'driver',
  'pool',
  'device',
);

export const STATUS_SCHEMA = record(
  {
    ...header,
    kind: { enum: ['ResourceClaim'] },
    metadata: record({ name: subdomain, namespace: label, uid: text(64) }, 'name'),
    status: record({ devices: list(deviceStatus, 32) }, 'devices'),
  },
  'metadata',
  'status',
);
