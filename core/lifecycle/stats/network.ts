import { inNamespace, isPinnedNamespace } from '../../linux/namespaces.ts';
import type { Pod } from '../pod/pod.ts';
import type { Reading } from './cgroup.ts';
import { count, readKernelFile } from './kernel-files.ts';

export type Traffic = Record<'bytes' | 'packets' | 'errors' | 'dropped', Reading>;

export interface LinkReadings {
  name: string;
  receive: Traffic;
  transmit: Traffic;
}

const COLUMNS_PER_DIRECTION = 8;

function traffic([bytes, packets, errors, dropped]: Reading[]): Traffic {
  return { bytes, packets, errors, dropped };
}

/** Every link in the text of /proc/net/dev but loopback. */
export function parseLinks(text = ''): LinkReadings[] {
  return [...text.matchAll(/^ *([^:\n]+): *(\d.*)$/gm)]
    .filter(([, name]) => name !== 'lo')
    .map(([, name = '', columns = '']) => {
      const values = columns.split(/ +/).map(count);
      return { name, receive: traffic(values), transmit: traffic(values.slice(COLUMNS_PER_DIRECTION)) };
    });
}

/** None for a pod on the host's network, whose traffic cannot be told from the host's. */
export function linksOf(pod: Pod): LinkReadings[] {
  const path = pod.namespacePath('net');
  if (!pod.ready || pod.sharesWithHost('network') || !isPinnedNamespace(path)) return [];
  return parseLinks(inNamespace(path, () => readKernelFile('/proc/thread-self/net/dev')));
}
