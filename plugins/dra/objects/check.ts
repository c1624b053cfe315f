// From what a user wrote to a valid v1 object with its defaults.
import { isDeepStrictEqual } from 'node:util';
import { checkSchema, DavitError } from 'davit/sdk';
import type { ObjectMeta } from '../api.ts';
import { CLAIM_COUNT, DEVICES_SUFFIX } from './admission.ts';
import { checkClaimSpec } from './check-claim.ts';
import { checkSlice } from './check-slice.ts';
import { fieldsOf, toV1 } from './convert.ts';
import { amountOf, checkConfig, checkSelectors, refuse } from './rules.ts';
import { SCHEMAS } from './schemas.ts';
import { LABEL_KEY, SUBDOMAIN } from './shapes.ts';
import type { Kinds } from './types.ts';

export type UserKind = keyof typeof SCHEMAS;

/** What `get -o yaml` adds, here or on a cluster, so that its output can be applied. */
const SERVER_METADATA = [
  'uid',
  'resourceVersion',
  'generation',
  'creationTimestamp',
  'deletionTimestamp',
  'managedFields',
];
const CLAIM_FINALIZER = 'resource.kubernetes.io/delete-protection';
const MAX_ANNOTATION_BYTES = 256 * 1024;

function checkLabels(field: string, { labels = {}, annotations = {} }: Omit<ObjectMeta, 'name'> = {}): void {
  for (const [part, values] of Object.entries({ labels, annotations })) {
    const bad = Object.keys(values).find((key) => key.length > 317 || !LABEL_KEY.test(key));
    if (bad !== undefined)
      refuse(`${field}.${part}`, `has the key ${JSON.stringify(bad)}; write a name such as example.com/key`);
  }
  if (Buffer.byteLength(Object.entries(annotations).flat().join('')) > MAX_ANNOTATION_BYTES)
    refuse(`${field}.annotations`, 'must be at most 256 KiB');
}

const RULES: { [K in UserKind]?: (object: Kinds[K]) => unknown } = {
  ResourceSlice: checkSlice,
  ResourceClaim: ({ spec }) => checkClaimSpec('spec', spec),
  ResourceClaimTemplate({ spec }) {
    checkLabels('spec.metadata', spec.metadata);
    return checkClaimSpec('spec.spec', spec.spec);
  },
  DeviceClass({ spec }) {
    if (spec.extendedResourceName)
      refuse('spec.extendedResourceName', 'is not supported; ask for the class in a claim');
    checkConfig('spec.config', spec.config);
    return checkSelectors('spec.selectors', spec.selectors);
  },
  ResourceQuota({ spec }) {
    for (const [key, limit] of Object.entries(spec.hard)) {
      const isOfClass = key.endsWith(DEVICES_SUFFIX) && SUBDOMAIN.test(key.slice(0, -DEVICES_SUFFIX.length));
      if (key !== CLAIM_COUNT && !isOfClass)
        refuse(`spec.hard.${key}`, `is not supported (known: ${CLAIM_COUNT}, CLASS${DEVICES_SUFFIX})`);
      if (amountOf(`spec.hard.${key}`, limit) % 1_000_000_000n !== 0n)
        refuse(`spec.hard.${key}`, 'must be a whole number');
    }
  },
};

/** `checkSchema`, whose message starts at the field: the caller names the object. */
export function checkShape<T>(schema: object, value: unknown): Promise<T> {
  return checkSchema<T>(schema, value, '').catch((cause: Error) => {
    throw new DavitError('InvalidArgument', cause.message.replace(/^: /, ''), { cause });
  });
}

/** `stored` is the object of that name, if there is one. */
export async function checkObject<K extends UserKind>(
  kind: K,
  written: unknown,
  stored?: Kinds[K],
): Promise<Kinds[K]> {
  const { status = {}, ...object } = toV1(kind, written);
  const metadata = fieldsOf(object.metadata);
  // With a uid, the status is a server's. With none, its writer expects it to take effect.
  if (kind === 'ResourceClaim' && !metadata.uid && !isDeepStrictEqual(status, {}))
    refuse('status', 'cannot be applied: davit allocates claims, and drivers use davit dra status');
  for (const key of SERVER_METADATA) delete metadata[key];
  if (isDeepStrictEqual(metadata.finalizers, [CLAIM_FINALIZER])) delete metadata.finalizers;
  if (kind === 'Namespace' && isDeepStrictEqual(object.spec, { finalizers: ['kubernetes'] }))
    delete object.spec;
  // A cluster's slices are owned by their Node, which here is the machine.
  if (
    kind === 'ResourceSlice' ||
    isDeepStrictEqual(metadata.ownerReferences, stored?.metadata.ownerReferences)
  )
    delete metadata.ownerReferences;
  if (kind === 'ResourceClaim' && metadata.ownerReferences)
    refuse(
      'metadata.ownerReferences',
      'cannot be applied: a pod gets its own claim from the template that it names',
    );
  const checked = await checkShape<Kinds[K]>(SCHEMAS[kind], object);
  checkLabels('metadata', checked.metadata);
  await RULES[kind]?.(checked);
  return checked;
}
