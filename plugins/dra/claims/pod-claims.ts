// From the names in a pod to the claims of its namespace.
import { createHash, randomUUID } from 'node:crypto';
import { checkSchema, DavitError } from 'davit/sdk';
import type { Quantity, ResourceClaim } from '../api.ts';
import { admitClaim } from '../objects/admission.ts';
import type { Store } from '../objects/store.ts';
import { timestamp } from '../objects/write.ts';
import type { HeldClaim, PodIdentity } from './reservation.ts';

const POD_CLAIM_NAME = 'resource.kubernetes.io/pod-claim-name';

interface Entry {
  name: string;
  resourceClaimName?: string;
  resourceClaimTemplateName?: string;
}

interface Container {
  name: string;
  resources?: { claims?: { name: string; request?: string }[] };
}

export interface ReserveInput {
  pod: {
    metadata: PodIdentity;
    spec: { resourceClaims?: Entry[]; initContainers?: Container[]; containers: Container[] };
  };
  free: Record<string, Quantity>;
}

export interface NamedClaim extends Pick<HeldClaim, 'podClaimName' | 'isFromTemplate' | 'users'> {
  claim: ResourceClaim;
}

// These become parts of paths.
const name = { type: 'string', pattern: '^[A-Za-z0-9][A-Za-z0-9._-]{0,252}$' };
const object = (properties: object, required: string[]): object => ({ type: 'object', properties, required });
const named = { type: 'array', items: object({ name }, ['name']) };
const metadata = object({ uid: name, name, namespace: { ...name, default: 'default' } }, ['uid', 'name']);
const spec = object({ resourceClaims: named, initContainers: named, containers: named }, ['containers']);
const RESERVE = object(
  { pod: object({ metadata, spec }, ['metadata', 'spec']), free: { type: 'object', default: {} } },
  ['pod'],
);
const RELEASE = object({ uid: name }, ['uid']);

export function checkReserve(input: unknown): Promise<ReserveInput> {
  return checkSchema(RESERVE, input, 'input of the reserve query');
}

export function checkRelease(input: unknown): Promise<{ uid: string }> {
  return checkSchema(RELEASE, input, 'input of the release query');
}

/** The pod for which the claim was made from a template. */
export function ownerOf({ metadata }: ResourceClaim): { name: string; uid: string } | undefined {
  return metadata.ownerReferences?.find(({ kind, controller }) => kind === 'Pod' && controller);
}

function existing(store: Store, pod: PodIdentity, name: string): ResourceClaim | undefined {
  const claim = store.get('ResourceClaim', name, pod.namespace);
  const owner = claim && ownerOf(claim);
  if (!owner || owner.uid === pod.uid) return claim;
  throw new DavitError('PermissionDenied', `ResourceClaim ${name} belongs to the pod ${owner.name}`);
}

function absent(kind: string, name: string, { namespace }: PodIdentity): never {
  throw new DavitError('NotFound', `there is no ${kind} ${name} in the namespace ${namespace}`);
}

function fromTemplate(store: Store, pod: PodIdentity, entry: string, templateName: string): ResourceClaim {
  const suffix = createHash('sha256').update(`${pod.uid}/${entry}`).digest('hex').slice(0, 5);
  const name = `${`${pod.name}-${entry}`.slice(0, 57).replace(/[.-]+$/, '')}-${suffix}`;
  const made = existing(store, pod, name);
  if (made && ownerOf(made)) return made;
  if (made) throw new DavitError('AlreadyExists', `ResourceClaim ${name} was not made for this pod`);
  const { spec } =
    store.get('ResourceClaimTemplate', templateName, pod.namespace) ??
    absent('ResourceClaimTemplate', templateName, pod);
  const claim: ResourceClaim = {
    apiVersion: 'resource.k8s.io/v1',
    kind: 'ResourceClaim',
    metadata: {
      name,
      namespace: pod.namespace,
      uid: randomUUID(),
      creationTimestamp: timestamp(),
      labels: spec.metadata?.labels,
      annotations: { ...spec.metadata?.annotations, [POD_CLAIM_NAME]: entry },
      ownerReferences: [{ apiVersion: 'v1', kind: 'Pod', name: pod.name, uid: pod.uid, controller: true }],
    },
    spec: spec.spec,
  };
  admitClaim(store, claim);
  store.put('ResourceClaim', claim);
  return claim;
}

/** Makes the claims that come from templates, so call it in a transaction. */
export function claimsOf(store: Store, { metadata: pod, spec }: ReserveInput['pod']): NamedClaim[] {
  const containers = [...(spec.initContainers ?? []), ...spec.containers];
  return (spec.resourceClaims ?? []).map(({ name, resourceClaimName = '', resourceClaimTemplateName }) => {
    const claim = resourceClaimTemplateName
      ? fromTemplate(store, pod, name, resourceClaimTemplateName)
      : (existing(store, pod, resourceClaimName) ?? absent('ResourceClaim', resourceClaimName, pod));
    const users = containers.flatMap(({ name: container, resources }) =>
      (resources?.claims ?? [])
        .filter((use) => use.name === name)
        .map(({ request }) => ({ container, request })),
    );
    for (const { container, request } of users) {
      if (!request || claim.spec.devices?.requests?.some((it) => it.name === request)) continue;
      const cause = `ResourceClaim ${claim.metadata.name} has no request ${request}`;
      throw new DavitError('InvalidArgument', `container ${container}: ${cause}`);
    }
    return { podClaimName: name, isFromTemplate: Boolean(resourceClaimTemplateName), users, claim };
  });
}
