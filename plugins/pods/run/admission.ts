// Decides whether a pod fits, one pod at a time, and gets its devices from the plugins that own them.
import { hostname } from 'node:os';
import { formatQuantity, parseQuantity, prefixed, queryPlugin } from 'davit/sdk';
import { type Admission, messageOf, note, type PodRecord } from '../record.ts';
import { type Amounts, containersOf, isExtendedResource, type Pod, requestsOf } from '../spec/index.ts';
import type { Pass } from './worker.ts';

const RESOURCES = ['cpu', 'memory'] as const;
const MIB = parseQuantity('1Mi');

type Reply =
  | { pending: string }
  | {
      annotations?: Record<string, string>;
      status?: Record<string, unknown>;
      nodeAllocatable?: { cpu?: string | number; memory?: string | number };
    };

const format = (resource: keyof Amounts, amount: bigint): string =>
  formatQuantity(amount > 0n ? amount : 0n, resource === 'cpu' ? 'decimal' : 'binary');

/** For people: memory is rounded down to whole MiB, since a machine's is an odd number of bytes. */
const roughly = (resource: keyof Amounts, amount: bigint): string =>
  format(resource, resource === 'memory' && amount > MIB ? amount - (amount % MIB) : amount);

function whyUnanswered(provider: string, error: unknown): string {
  if (provider !== 'device-plugins' || codeOf(error) !== 'FailedPrecondition') return messageOf(error);
  const manifest = prefixed('/etc/nri/plugins.d/device-plugins.toml');
  return `an extended resource needs a device plugin, but ${messageOf(error)}; put "enabled = true" in ${manifest}, or claim a class of davit get deviceclasses`;
}

/** Always in this order, so two pods never wait for what the other holds. */
function providersOf(pod: Pod): string[] {
  const limits = containersOf(pod).flatMap(({ resources }) => Object.keys(resources?.limits ?? {}));
  return [
    ...(limits.some(isExtendedResource) ? ['device-plugins'] : []),
    ...(pod.spec.resourceClaims?.length ? ['dra'] : []),
  ];
}

function otherNode({ spec: { nodeName, nodeSelector = {} } }: Pod): string | undefined {
  const here = hostname().toLowerCase();
  if (nodeName && nodeName !== here) return `spec.nodeName is ${nodeName}, and this node is ${here}`;
  const labels = [`hostname=${here}`, 'os=linux', `arch=${process.arch.replace('x64', 'amd64')}`].map(
    (label) => `kubernetes.io/${label}`,
  );
  const lacking = Object.entries(nodeSelector)
    .map((pair) => pair.join('='))
    .find((label) => !labels.includes(label));
  return lacking && `spec.nodeSelector wants ${lacking}, and this node has ${labels.join(', ')}`;
}

function shortage(wanted: Amounts, free: Amounts): string | undefined {
  const short = RESOURCES.filter((each) => wanted[each] > 0n && wanted[each] > free[each]).map(
    (each) =>
      `Insufficient ${each}: the pod needs ${format(each, wanted[each])} and ${roughly(each, free[each])} is free`,
  );
  return short.join('; ') || undefined;
}

function hostPorts(pod: Pod): { port: string; address: string }[] {
  return containersOf(pod)
    .flatMap(({ ports }) => ports ?? [])
    .map((port) => (pod.spec.hostNetwork ? { ...port, hostPort: port.containerPort } : port))
    .filter(({ hostPort }) => hostPort)
    .map(({ hostPort, protocol, hostIP }) => ({
      port: `${hostPort}/${protocol}`,
      address: hostIP === '0.0.0.0' ? '' : (hostIP ?? ''),
    }));
}

function portConflict(pod: Pod, others: PodRecord[]): string | undefined {
  for (const { port, address } of hostPorts(pod)) {
    const holder = others.find((other) =>
      hostPorts(other.pod).some(
        (held) => held.port === port && (!address || [address, ''].includes(held.address)),
      ),
    )?.pod.metadata;
    if (holder) return `host port ${port} is taken by pod ${holder.namespace}/${holder.name}`;
  }
  return undefined;
}

export class Admitter {
  readonly #capacity: Amounts;
  readonly #records: () => PodRecord[];
  #queue: Promise<unknown> = Promise.resolve();

  constructor(capacity: Amounts, records: () => PodRecord[]) {
    this.#capacity = capacity;
    this.#records = records;
  }

  /** Sets the record's `admission`, or else `blocked`. */
  admit(pass: Pass): Promise<void> {
    const turn = this.#queue.then(async () => {
      const { record } = pass;
      pass.signal.throwIfAborted();
      const verdict = await this.#decide(pass);
      if (typeof verdict === 'string') {
        record.blocked = { reason: 'Unschedulable', message: verdict };
        note(record, 'Warning', { reason: 'FailedScheduling', message: verdict });
      } else {
        record.admission = verdict;
        record.blocked = undefined;
        note(record, 'Normal', { reason: 'Scheduled', message: 'The pod fits this node' });
      }
      await pass.save();
    });
    this.#queue = turn.catch(() => {});
    return turn;
  }

  async #decide({ record, save }: Pass): Promise<Admission | string> {
    const { pod } = record;
    const others = this.#records().filter(({ admission, released }) => admission && !released);
    const free = { ...this.#capacity };
    for (const other of others) {
      for (const each of RESOURCES)
        free[each] -= requestsOf(other.pod)[each] + BigInt(other.admission?.extra[each] ?? 0);
    }
    const own = requestsOf(pod);
    const wanted = { cpu: own.cpu, memory: own.memory };
    const unfit = otherNode(pod) ?? shortage(wanted, free) ?? portConflict(pod, others);
    if (unfit) return unfit;

    const annotations = {};
    const status = {};
    for (const provider of providersOf(pod)) {
      if (!record.holders.includes(provider)) record.holders.push(provider);
      await save();
      const left = Object.fromEntries(
        RESOURCES.map((each) => [each, format(each, free[each] - wanted[each])]),
      );
      // Not interrupted: a release must never overtake the reservation.
      const reply = await queryPlugin<Reply>(provider, 'reserve', { input: { pod, free: left } }).catch(
        (error: unknown) => ({ pending: whyUnanswered(provider, error) }),
      );
      if ('pending' in reply) return reply.pending;
      Object.assign(annotations, reply.annotations);
      Object.assign(status, reply.status);
      for (const each of RESOURCES) wanted[each] += parseQuantity(reply.nodeAllocatable?.[each] ?? 0);
    }
    const extra = { cpu: String(wanted.cpu - own.cpu), memory: String(wanted.memory - own.memory) };
    return shortage(wanted, free) ?? { at: Date.now(), annotations, status, extra };
  }
}

export async function releaseDevices({ record, save }: Pass): Promise<void> {
  for (const provider of [...record.holders]) {
    await queryPlugin(provider, 'release', { input: { uid: record.uid } }).catch((error: unknown) => {
      // A plugin that is off or absent must not make a pod that never got its devices undeletable.
      if (record.admission || !['NotFound', 'FailedPrecondition', 'Unimplemented'].includes(codeOf(error)))
        throw error;
    });
    record.holders = record.holders.filter((each) => each !== provider);
    await save();
  }
}

const codeOf = (error: unknown): string => (error as { code?: string }).code ?? '';
