// The columns of `davit get`, and the text of `davit describe`.
import type { KindDefinition, KindObject } from 'davit/sdk';
import type { ObjectMeta, ResourceClaim, ResourceSlice } from '../api.ts';
import type { UserKind } from './check.ts';
import { isFields } from './convert.ts';
import { HOST_ANNOTATION } from './host-devices.ts';
import { deviceId, idsOf } from './inventory.ts';
import type { Kinds } from './types.ts';

type Columns<K extends UserKind> = Pick<
  KindDefinition<unknown, Kinds[K] & KindObject>,
  'columns' | 'wideColumns'
>;
type Described = { metadata: ObjectMeta; spec?: unknown; status?: unknown };

const NONE = '<none>';
const UNITS = Object.entries({ d: 86_400, h: 3600, m: 60 });

function AGE({ metadata: { creationTimestamp } }: Described): string {
  if (!creationTimestamp) return '-';
  const seconds = Math.max(0, Math.floor((Date.now() - Date.parse(creationTimestamp)) / 1000));
  const [unit, size] = UNITS.find(([, length]) => seconds >= 2 * length) ?? ['s', 1];
  return `${Math.floor(seconds / size)}${unit}`;
}

const SOURCE = ({ metadata }: Described): string =>
  metadata.uid ? 'applied' : `CDI ${metadata.annotations?.[HOST_ANNOTATION]}`;

function STATE({ metadata, status }: ResourceClaim): string {
  if (!status?.allocation) return 'pending';
  if (metadata.deletionTimestamp) return 'deleted,allocated,reserved';
  return status.reservedFor?.length ? 'allocated,reserved' : 'allocated';
}

export const COLUMNS: { [K in UserKind]: Columns<K> } = {
  DeviceClass: { columns: { AGE }, wideColumns: { SOURCE } },
  ResourceSlice: {
    columns: {
      NODE: ({ spec }) => spec.nodeName ?? NONE,
      DRIVER: ({ spec }) => spec.driver,
      POOL: ({ spec }) => spec.pool.name,
      AGE,
    },
    wideColumns: {
      DEVICES: ({ spec }) => spec.devices?.length ?? 0,
      GENERATION: ({ spec }) => spec.pool.generation ?? 0,
      SOURCE,
    },
  },
  ResourceClaim: {
    columns: { STATE, AGE },
    wideColumns: {
      DEVICES: (claim) => idsOf(claim).join(',') || NONE,
      PODS: ({ status }) => status?.reservedFor?.map(({ name }) => name).join(',') || NONE,
    },
  },
  ResourceClaimTemplate: { columns: { AGE } },
  DeviceTaintRule: {
    columns: {
      KEY: ({ spec }) => spec.taint.key,
      VALUE: ({ spec }) => spec.taint.value || NONE,
      EFFECT: ({ spec }) => spec.taint.effect,
      TIMEADDED: ({ spec }) => spec.taint.timeAdded ?? NONE,
      AGE,
    },
  },
  ResourceQuota: {
    columns: {
      REQUEST: ({ spec, status }) =>
        Object.entries(spec.hard)
          .map(([key, limit]) => `${key}: ${status?.used[key]}/${limit}`)
          .join(', '),
      AGE,
    },
  },
  Namespace: { columns: { STATUS: () => 'Active', AGE } },
};

function outline(name: string, value: unknown): string[] {
  if (value === undefined) return [];
  if (!isFields(value) && !(Array.isArray(value) && value.some(isFields)))
    return `${name}: ${[value].flat().join(', ').trimEnd()}`
      .split('\n')
      .map((line, at) => (at ? `    ${line}` : line));
  const lines = Array.isArray(value)
    ? value.flatMap((item) => fieldLines(item).map((line, at) => `${at ? ' ' : '-'} ${line}`))
    : fieldLines(value);
  return lines.length > 0 ? [`${name}:`, ...lines.map((line) => `  ${line}`)] : [`${name}: ${NONE}`];
}

const fieldLines = (value: unknown): string[] =>
  isFields(value) ? Object.entries(value).flatMap(([key, item]) => outline(key, item)) : [String(value)];

/** `summary` goes between the metadata and the spec. */
export function describe({ metadata, spec, status }: Described, summary: object = {}): string {
  const { name, namespace, labels = {}, annotations = {}, creationTimestamp } = metadata;
  const head = {
    Name: name,
    Namespace: namespace,
    Labels: labels,
    Annotations: annotations,
    Created: creationTimestamp,
  };
  return `${fieldLines({ ...head, ...summary, Spec: spec, Status: status }).join('\n')}\n`;
}

export const claimSummary = (claim: ResourceClaim): object => ({ State: STATE(claim) });

/** What has become of each device. */
export function sliceSummary(
  { spec }: ResourceSlice,
  claims: ResourceClaim[],
  withheld: Map<string, string>,
): object {
  const states = (spec.devices ?? []).map(({ name }) => {
    const id = deviceId(spec.driver, spec.pool.name, name);
    const holders = claims
      .filter((claim) => idsOf(claim).includes(id))
      .map(({ metadata }) => `${metadata.namespace}/${metadata.name}`);
    if (holders.length > 0) return [name, `allocated to ${holders.join(', ')}`];
    return [name, withheld.has(id) ? `not offered: ${withheld.get(id)}` : 'not allocated'];
  });
  return { Devices: Object.fromEntries(states) };
}
