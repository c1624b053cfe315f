// Requests, QoS classes, and kubelet's arithmetic from them to cgroup settings.
import { parseQuantity } from 'davit/sdk';
import type { Container } from './container-fields.ts';
import type { LinuxResources } from './cri-types.ts';
import { containersOf, type PodManifest } from './pod.ts';

export type QosClass = 'Guaranteed' | 'Burstable' | 'BestEffort';
/** In billionths of a CPU and of a byte. */
export interface Amounts {
  cpu: bigint;
  memory: bigint;
}

export const UNIT = 10n ** 9n;
const CPU_PERIOD = 100_000n;

export function divideUp(amount: bigint, divisor: bigint): bigint {
  return (amount + divisor - 1n) / divisor;
}

const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const clamp = (value: bigint, least: bigint, most: bigint): bigint =>
  value > most ? most : larger(value, least);

export function amountOf({ resources }: Container, side: 'requests' | 'limits', name: keyof Amounts): bigint {
  return parseQuantity(resources?.[side]?.[name] ?? 0);
}

/** The most that the pod requests at any one time: init containers run in turn, and sidecars stay. */
export function requestsOf({ spec }: PodManifest): Amounts {
  const peakOf = (name: keyof Amounts): bigint => {
    let staying = 0n;
    let peak = 0n;
    for (const container of spec.initContainers ?? []) {
      const request = amountOf(container, 'requests', name);
      peak = larger(peak, staying + request);
      if (container.restartPolicy) staying += request;
    }
    return larger(
      peak,
      spec.containers.reduce((sum, item) => sum + amountOf(item, 'requests', name), staying),
    );
  };
  return { cpu: peakOf('cpu'), memory: peakOf('memory') };
}

export function qosOf(pod: PodManifest): QosClass {
  const pairs = containersOf(pod).flatMap((container) =>
    (['cpu', 'memory'] as const).map((name) => ({
      request: amountOf(container, 'requests', name),
      limit: amountOf(container, 'limits', name),
    })),
  );
  if (pairs.every(({ request, limit }) => !request && !limit)) return 'BestEffort';
  return pairs.every(({ request, limit }) => limit && request === limit) ? 'Guaranteed' : 'Burstable';
}

function oomScore(pod: PodManifest, container: Container, node: Amounts): bigint {
  const qos = qosOf(pod);
  if (qos !== 'Burstable') return qos === 'Guaranteed' ? -997n : 1000n;
  const memoryOf = (item: Container): bigint => amountOf(item, 'requests', 'memory');
  // A sidecar is killed no sooner than the containers that it serves.
  const floor = container.restartPolicy
    ? pod.spec.containers.map(memoryOf).reduce((a, b) => clamp(a, 0n, b))
    : 0n;
  return clamp(1000n - (1000n * larger(memoryOf(container), floor)) / node.memory, 3n, 999n);
}

export function linuxResources(pod: PodManifest, container: Container, node: Amounts): LinuxResources {
  const milliCpus = (side: 'requests' | 'limits'): bigint =>
    divideUp(amountOf(container, side, 'cpu'), UNIT / 1000n);
  const limit = milliCpus('limits');
  return {
    cpuShares: clamp((milliCpus('requests') * 1024n) / 1000n, 2n, 262_144n),
    cpuPeriod: CPU_PERIOD,
    cpuQuota: limit && larger((limit * CPU_PERIOD) / 1000n, 1000n),
    memoryLimitInBytes: divideUp(amountOf(container, 'limits', 'memory'), UNIT),
    oomScoreAdj: oomScore(pod, container, node),
  };
}
