// A pod's place on the CNI network.
import { Protocol } from '../../../proto/gen/cri.ts';
import type { Context } from '../context.ts';
import type { Networks } from '../network/networks.ts';
import type { Pod } from './pod.ts';

const PROTOCOLS = { [Protocol.TCP]: 'tcp', [Protocol.UDP]: 'udp', [Protocol.SCTP]: 'sctp' } as const;

function requestFor(pod: Pod): Parameters<Networks['attach']>[1] {
  const { metadata, portMappings, annotations, dnsConfig } = pod.config;
  return {
    podId: pod.id,
    podName: pod.name,
    podNamespace: metadata?.namespace ?? '',
    podUid: metadata?.uid ?? '',
    netnsPath: pod.namespacePath('net'),
    portMappings: portMappings
      .filter(({ hostPort }) => hostPort > 0)
      .map((mapping) => ({ ...mapping, protocol: PROTOCOLS[mapping.protocol] })),
    annotations,
    dns: dnsConfig,
    cgroupPath: pod.cgroupParent,
  };
}

/** The result is stored with the record's next save. */
export async function connect(context: Context, pod: Pod, signal?: AbortSignal): Promise<void> {
  const { network } = pod.record;
  if (network)
    network.attachment = await context.networks.attach(network.config, { ...requestFor(pod), signal });
}

export async function disconnect(context: Context, pod: Pod): Promise<void> {
  const { network } = pod.record;
  if (network) await context.networks.detach(network.config, requestFor(pod), network.attachment);
}
