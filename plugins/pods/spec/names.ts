// How a pod finds names: its hostname, resolver and hosts file.
import { existsSync, readFileSync } from 'node:fs';
import type { SandboxConfig } from './cri-types.ts';
import type { Pod } from './pod.ts';

function readIfPresent(path: string): string {
  return existsSync(path) ? readFileSync(path, 'utf8') : '';
}

/** Empty on the host's network, where the pod has the host's name. */
export function hostnameOf({ metadata, spec }: Pod): string {
  return spec.hostNetwork ? '' : (spec.hostname ?? metadata.name.slice(0, 63).replace(/[-.]+$/, ''));
}

function hostResolver({ spec }: Pod): (keyword: string) => string[] {
  const own = readIfPresent('/etc/resolv.conf');
  const reachable = spec.hostNetwork ? own : own.replace(/^nameserver\s+(127\.|::1\b).*/gm, '');
  const chosen = reachable === own ? own : readIfPresent('/run/systemd/resolve/resolv.conf') || reachable;
  const lines = chosen.split('\n').map((line) =>
    line
      .replace(/[#;].*/, '')
      .trim()
      .split(/\s+/),
  );
  return (keyword) => lines.flatMap(([first, ...rest]) => (first === keyword ? rest : []));
}

/** Undefined leaves the pod with the host's resolver. */
export function dnsOf(pod: Pod): SandboxConfig['dnsConfig'] {
  const { dnsConfig, dnsPolicy } = pod.spec;
  if (!dnsConfig) return undefined;
  const inherited = dnsPolicy === 'None' ? (): string[] => [] : hostResolver(pod);
  const { nameservers = [], searches = [], options = [] } = dnsConfig;
  const allOptions = [
    ...inherited('options'),
    ...options.map(({ name, value }) => (value ? `${name}:${value}` : name)),
  ];
  return {
    servers: [...new Set([...inherited('nameserver'), ...nameservers])],
    searches: [...new Set([...inherited('search'), ...searches])],
    options: [...new Map(allOptions.map((option) => [option.split(':')[0], option])).values()],
  };
}

/** Undefined without hostAliases: the runtime's own file then serves. */
export function hostsFileOf(pod: Pod, podIPs: string[]): string | undefined {
  const { hostAliases, hostNetwork } = pod.spec;
  if (!hostAliases?.length) return undefined;
  const base = hostNetwork
    ? [readIfPresent('/etc/hosts').trimEnd()]
    : ['127.0.0.1\tlocalhost', '::1\tlocalhost', ...podIPs.map((ip) => `${ip}\t${hostnameOf(pod)}`)];
  return [...base, ...hostAliases.map(({ ip, hostnames }) => [ip, ...hostnames].join('\t')), ''].join('\n');
}
