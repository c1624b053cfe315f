// Brings an object of any served version to the form of v1. Wrong shapes pass through, for the schema to name.
import { refuse } from './rules.ts';

export type Fields = Record<string, unknown>;

const GROUP = 'resource.k8s.io';
const CONTROLLER_FIELDS = [
  'controller',
  'parametersRef',
  'resourceClassName',
  'allocationMode',
  'suitableNodes',
];
const REPLACEMENT = `publish devices in a ResourceSlice, select them with a DeviceClass, and ask for them in spec.devices.requests of a ${GROUP}/v1 claim`;
/** Their content is the driver's. */
const OPAQUE_FIELDS = ['parameters', 'data'];

export const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
export const fieldsOf = (value: unknown): Fields => (isFields(value) ? value : {});
const itemsOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.filter(isFields) : []);

/** A copy in which, as in Kubernetes, a null field is an absent one. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isFields(value)) return value;
  const set = Object.entries(value).filter(([, item]) => item !== null && item !== undefined);
  return Object.fromEntries(
    set.map(([key, item]) => [key, OPAQUE_FIELDS.includes(key) ? item : withoutNulls(item)]),
  );
}

function versionsOf(kind: string): string[] {
  if (kind === 'Namespace' || kind === 'ResourceQuota') return ['v1'];
  return ['v1', 'v1beta2', kind === 'DeviceTaintRule' ? 'v1alpha3' : 'v1beta1'].map(
    (version) => `${GROUP}/${version}`,
  );
}

function nestRequest(request: Fields): void {
  if (request.exactly) refuse('a request of v1beta1', `has no field exactly; use ${GROUP}/v1`);
  const { name: _name, firstAvailable, ...exactly } = request;
  for (const key of Object.keys(exactly)) delete request[key];
  // Go's encoder writes an empty class name beside firstAvailable.
  if (!firstAvailable || Object.values(exactly).some(Boolean)) request.exactly = exactly;
}

function flattenDevice(device: Fields): void {
  const { basic } = device;
  if (!isFields(basic)) return;
  delete device.basic;
  Object.assign(device, { ...basic, ...device });
}

function renameMappings(device: Fields): void {
  const mappings = device.nodeAllocatableResourceMappings;
  if (!isFields(mappings)) return;
  if (device.nodeAllocatableResources)
    refuse(
      `device ${device.name}`,
      'must set only one of nodeAllocatableResources, nodeAllocatableResourceMappings',
    );
  delete device.nodeAllocatableResourceMappings;
  const renamed = Object.entries(mappings).map(([resource, old]) => {
    if (!isFields(old)) return [resource, old];
    const { allocationMultiplier = '1', ...rest } = old;
    return [
      resource,
      {
        mapping: {
          ...rest,
          [rest.capacityKey ? 'capacityMultiplier' : 'deviceMultiplier']: allocationMultiplier,
        },
      },
    ];
  });
  device.nodeAllocatableResources = Object.fromEntries(renamed);
}

export function toV1(kind: string, written: unknown): Fields {
  const object = fieldsOf(withoutNulls(written));
  const isTemplate = kind === 'ResourceClaimTemplate';
  const spec = fieldsOf(isTemplate ? fieldsOf(object.spec).spec : object.spec);
  const inSpec = CONTROLLER_FIELDS.find((key) => key in spec);
  // A ResourceClass, which arrives as a DeviceClass, had no spec.
  const withdrawn = inSpec
    ? `${isTemplate ? 'spec.' : ''}spec.${inSpec}`
    : 'driverName' in object && 'driverName';
  if (withdrawn && /^(ResourceClaim|DeviceClass)/.test(kind))
    refuse(
      withdrawn,
      `belongs to allocation by a control-plane controller, which Kubernetes withdrew in 1.32; ${REPLACEMENT}`,
    );
  const versions = versionsOf(kind);
  if (!versions.includes(object.apiVersion as string))
    refuse('apiVersion', `must be ${versions.join(' or ')}`);
  const isBeta1 = object.apiVersion === `${GROUP}/v1beta1`;
  if (isBeta1) itemsOf(fieldsOf(spec.devices).requests).forEach(nestRequest);
  // In v1beta1 these two are not optional, so their zero values mean that they are not set.
  if (isBeta1 && spec.nodeName === '') delete spec.nodeName;
  if (isBeta1 && spec.allNodes === false) delete spec.allNodes;
  if (isBeta1) itemsOf(spec.devices).forEach(flattenDevice);
  itemsOf(spec.devices).forEach(renameMappings);
  return { ...object, apiVersion: versions[0] };
}
