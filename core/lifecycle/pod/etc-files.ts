import { readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { DNSConfig } from '../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { Pod } from './pod.ts';

export const ETC_FILES = ['hostname', 'hosts', 'resolv.conf'] as const;

const LOOPBACK_SERVER = /^nameserver\s+(127\.|::1\b).*\n?/gm;

function hostFile(path: string): string | undefined {
  return unlessMissing(() => readFileSync(path, 'utf8'));
}

function oneWord(field: string, value: string): string {
  if (/[\s\p{Cc}]/u.test(value)) {
    throw new DavitError(
      'InvalidArgument',
      `${field}: ${JSON.stringify(value)} must not hold white space or control characters`,
    );
  }
  return value;
}

export function hostnameOf(pod: Pod): string {
  return oneWord('hostname', pod.config.hostname) || hostname();
}

function requestedResolver({ servers, searches, options }: DNSConfig): string {
  const line = (keyword: string, words: string[]): string =>
    words.length > 0 ? `${keyword} ${words.map((word) => oneWord('dns_config', word)).join(' ')}\n` : '';
  return (
    line('search', searches) +
    servers.map((server) => line('nameserver', [server])).join('') +
    line('options', options)
  );
}

function inheritedResolver(pod: Pod): string {
  const own = hostFile('/etc/resolv.conf') ?? '';
  const reachable = own.replace(LOOPBACK_SERVER, '');
  if (pod.sharesWithHost('network') || reachable === own) return own;
  // The host's loopback resolver is out of a pod's reach; systemd-resolved lists the ones behind it here.
  return hostFile('/run/systemd/resolve/resolv.conf') ?? reachable;
}

function hosts(pod: Pod): string {
  const inherited = hostFile('/etc/hosts') ?? '127.0.0.1\tlocalhost\n::1\tlocalhost\n';
  if (pod.sharesWithHost('network')) return inherited;
  const addresses = pod.ips.length > 0 ? pod.ips : ['127.0.1.1'];
  return `${inherited.trimEnd()}\n${addresses.map((ip) => `${ip}\t${hostnameOf(pod)}\n`).join('')}`;
}

/** Writes the files that the pod's containers see under /etc. */
export function writeEtcFiles(pod: Pod): void {
  const { dnsConfig } = pod.config;
  const contents: Record<(typeof ETC_FILES)[number], string> = {
    hostname: `${hostnameOf(pod)}\n`,
    hosts: hosts(pod),
    'resolv.conf': dnsConfig ? requestedResolver(dnsConfig) : inheritedResolver(pod),
  };
  for (const name of ETC_FILES) writeFileSync(join(pod.stateDir, name), contents[name], { mode: 0o644 });
}
