// What a pod asks of its network, in the forms that CNI plugins read.
import { DavitError } from '../../base/errors.ts';
import { parseQuantity } from '../../base/quantity.ts';

export interface PortMapping {
  hostPort: number;
  containerPort: number;
  protocol: 'tcp' | 'udp' | 'sctp';
  /** Empty for every address. */
  hostIp: string;
}

export interface NetworkRequest {
  podId: string;
  podName: string;
  podNamespace: string;
  podUid: string;
  netnsPath: string;
  portMappings: PortMapping[];
  annotations: Record<string, string>;
  dns?: { servers?: string[]; searches?: string[]; options?: string[] };
  cgroupPath?: string;
  signal?: AbortSignal;
}

/** Kubernetes limits the rate alone, but plugins insist on a burst. */
const UNLIMITED_BURST = 2 ** 32 - 1;

/** CNI_ARGS has no quoting, so what would end a value is percent-encoded. */
export function cniArguments(request: NetworkRequest): string {
  return Object.entries({
    IgnoreUnknown: '1',
    K8S_POD_NAMESPACE: request.podNamespace,
    K8S_POD_NAME: request.podName,
    K8S_POD_INFRA_CONTAINER_ID: request.podId,
    K8S_POD_UID: request.podUid,
  })
    .map(([key, value]) => `${key}=${value.replace(/[;=%\s\p{Cc}]/gu, encodeURIComponent)}`)
    .join(';');
}

/** Undefined for what is not a quantity. */
function bitsPerSecond(quantity: string): number | undefined {
  try {
    return Number((parseQuantity(quantity) + 500_000_000n) / 1_000_000_000n);
  } catch {
    return undefined;
  }
}

/** Throws for an annotation that is not a rate. */
export function bandwidthOf(annotations: Record<string, string>): Record<string, number> | undefined {
  const limits: Record<string, number> = {};
  for (const direction of ['ingress', 'egress']) {
    const key = `kubernetes.io/${direction}-bandwidth`;
    const value = annotations[key];
    if (value === undefined) continue;
    const rate = bitsPerSecond(value);
    if (rate === undefined || rate < 1e3 || rate > 1e15) {
      const advice = 'give bits per second from 1k to 1P, such as 10M';
      throw new DavitError('InvalidArgument', `annotation ${key} is ${JSON.stringify(value)}; ${advice}`);
    }
    limits[`${direction}Rate`] = rate;
    limits[`${direction}Burst`] = UNLIMITED_BURST;
  }
  return Object.keys(limits).length > 0 ? limits : undefined;
}

/** How to get each capability's value, which is undefined where the pod has none. */
const CAPABILITIES: Record<string, (request: NetworkRequest) => unknown> = {
  portMappings: ({ portMappings }) =>
    portMappings.length === 0
      ? undefined
      : portMappings.map(({ hostPort, containerPort, protocol, hostIp }) => ({
          hostPort,
          containerPort,
          protocol,
          hostIP: hostIp,
        })),
  bandwidth: ({ annotations }) => bandwidthOf(annotations),
  dns: ({ dns }) => dns && { servers: dns.servers, searches: dns.searches, options: dns.options },
  cgroupPath: ({ cgroupPath }) => cgroupPath || undefined,
  'io.kubernetes.cri.pod-annotations': ({ annotations }) => annotations,
};

/** The values for the capabilities that a plugin declares. */
export function runtimeConfigFor(
  declared: Record<string, unknown>,
  request: NetworkRequest,
): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(CAPABILITIES)
      .filter(([name]) => declared[name] === true)
      .map(([name, valueFor]) => [name, valueFor(request)])
      .filter(([, value]) => value !== undefined),
  );
}
