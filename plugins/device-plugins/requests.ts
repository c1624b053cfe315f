// What a pod's containers ask of device plugins.
import { DavitError, parseQuantity } from 'davit/sdk';

const UNIT = 1_000_000_000n;
const RESOURCE = /^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?\/[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;

interface ContainerObject {
  name: string;
  restartPolicy?: string;
  env?: { name: string }[];
  resources?: { limits?: Record<string, string | number> };
}

export interface PodIdentity {
  uid: string;
  name: string;
  namespace: string;
}

export interface PodObject {
  metadata: PodIdentity;
  spec: { initContainers?: ContainerObject[]; containers: ContainerObject[] };
}

export interface Request {
  container: string;
  resource: string;
  count: number;
  /** An init container that is no sidecar: it ends before later containers start. */
  init: boolean;
  /** The variables that the pod sets, which a device plugin does not replace. */
  ownEnv: string[];
}

export function isExtendedResource(name: string): boolean {
  return RESOURCE.test(name) && !name.includes('kubernetes.io/') && !name.startsWith('requests.');
}

function requestsOfContainer({ name, env = [], resources }: ContainerObject, init: boolean): Request[] {
  const limits = Object.entries(resources?.limits ?? {}).filter(([resource]) => isExtendedResource(resource));
  return limits.map(([resource, limit]) => {
    const amount = parseQuantity(limit);
    if (amount < 0n || amount % UNIT !== 0n)
      throw new DavitError(
        'InvalidArgument',
        `container ${name}: ${resource} must be a whole number, not ${limit}`,
      );
    const ownEnv = env.map((variable) => variable.name);
    return { container: name, resource, count: Number(amount / UNIT), init, ownEnv };
  });
}

/** In the order in which the containers start. */
export function requestsOf({ spec: { initContainers = [], containers } }: PodObject): Request[] {
  return [
    ...initContainers.flatMap((each) => requestsOfContainer(each, each.restartPolicy !== 'Always')),
    ...containers.flatMap((each) => requestsOfContainer(each, false)),
  ].filter(({ count }) => count > 0);
}

/** The most devices of a resource that the pod uses at one time. */
export function peakOf(requests: Request[], resource: string): number {
  let lasting = 0;
  let peak = 0;
  for (const { count, init } of requests.filter((request) => request.resource === resource)) {
    peak = Math.max(peak, lasting + count);
    if (!init) lasting += count;
  }
  return peak;
}
