// What a container asks for, by annotation or by being Guaranteed.
import { type Container, DavitError, type Pod, scopedAnnotation } from 'davit/sdk';
import { quoted } from './cpu-list.ts';

const DOMAIN = 'numa.davit.dev/';
const COUNT_KEY = `${DOMAIN}exclusive-cpus`;
export const POLICY_KEY: string = `${DOMAIN}policy`;
const KNOWN_KEY = /^(exclusive-cpus|policy)(\/pod|(\/container)?\..+)?$/;
const POLICIES = ['best-effort', 'restricted', 'single-numa-node'] as const;
const SHARES_PER_CPU = 1024;
const DEFAULT_PERIOD = 100_000;

export interface Request {
  count: number;
  policy: (typeof POLICIES)[number];
  /** What to name in a refusal. */
  source: string;
  /** The count follows from the container's CPU request. */
  guaranteed: boolean;
}

function invalid(message: string): DavitError {
  return new DavitError('InvalidArgument', message);
}

type Amount = number | bigint | undefined;

export function wholeCpus(shares: Amount): number {
  const cpus = Number(shares ?? 0) / SHARES_PER_CPU;
  return Number.isInteger(cpus) ? cpus : 0;
}

/** Zero unless the quota is whole CPUs. */
export function limitedCpus(quota: Amount, period: Amount): number {
  const cpus = Number(quota ?? 0) / Number(period || DEFAULT_PERIOD);
  return Number.isInteger(cpus) && cpus > 0 ? cpus : 0;
}

/** CRI carries no QoS class. kubelet shows it in the pod's cgroup; for other clients the limits must tell. */
function guaranteedCpus(pod: Pod, container: Container): number {
  const { cpu, memory } = container.linux?.resources ?? {};
  const requested = wholeCpus(cpu?.shares?.value);
  const parent = pod.linux?.cgroupParent ?? '';
  if (parent.includes('kubepods')) return /burstable|besteffort/.test(parent) ? 0 : requested;
  const limit = limitedCpus(cpu?.quota?.value, cpu?.period?.value);
  // As in Kubernetes, a limit with no request is the request too.
  const isExact = limit === requested || !Number(cpu?.shares?.value ?? 0);
  return isExact && (memory?.limit?.value ?? 0) > 0 ? limit : 0;
}

/** Undefined for a container of the shared pool. */
export function requestOf(pod: Pod, container: Container, guaranteedPods: boolean): Request | undefined {
  for (const key of Object.keys(pod.annotations)) {
    if (key.startsWith(DOMAIN) && !KNOWN_KEY.test(key.slice(DOMAIN.length))) {
      throw invalid(`${quoted(key)} is not a known annotation (known: ${COUNT_KEY}, ${POLICY_KEY})`);
    }
  }
  // Kubernetes allows a key one slash, so NRI's own scopes cannot be used there.
  const read = (key: string): string | undefined =>
    (
      pod.annotations[`${key}.${container.name}`] ?? scopedAnnotation(pod.annotations, key, container.name)
    )?.trim();
  const policyText = read(POLICY_KEY) ?? 'best-effort';
  const policy = POLICIES.find((name) => name === policyText);
  if (!policy)
    throw invalid(`${POLICY_KEY} must be one of ${POLICIES.join(', ')}, not ${quoted(policyText)}`);

  const countText = read(COUNT_KEY);
  const guaranteed = countText === undefined;
  if (!guaranteed && !/^\d{1,9}$/.test(countText)) {
    throw invalid(`${COUNT_KEY} must be a whole number of CPUs, not ${quoted(countText)}`);
  }
  const count = Number(countText ?? (guaranteedPods ? guaranteedCpus(pod, container) : 0));
  if (count === 0) return undefined;
  return { count, policy, guaranteed, source: guaranteed ? 'guaranteed_pods' : COUNT_KEY };
}
