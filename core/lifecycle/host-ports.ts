// Published ports are NAT rules, which would silently take a port from whoever has it. So it is checked first.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { type PortMapping, Protocol } from '../../proto/gen/cri.ts';
import { DavitError, errnoOf } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import type { Pod } from './pod/pod.ts';

const EVERY_ADDRESS = '0.0.0.0';

const addressOf = ({ hostIp }: PortMapping): string => hostIp || EVERY_ADDRESS;

function overlap(a: PortMapping, b: PortMapping): boolean {
  const addresses = [addressOf(a), addressOf(b)];
  const shareAddress = addresses[0] === addresses[1] || addresses.includes(EVERY_ADDRESS);
  return a.hostPort === b.hostPort && a.protocol === b.protocol && shareAddress;
}

function refusal(port: PortMapping, why: string): DavitError {
  const protocol = port.protocol === Protocol.UDP ? 'udp' : 'tcp';
  return new DavitError(
    'FailedPrecondition',
    `cannot publish ${addressOf(port)}:${port.hostPort}/${protocol}: ${why}`,
  );
}

async function tryBinding(port: PortMapping): Promise<void> {
  const socket =
    port.protocol === Protocol.UDP
      ? (await import('node:dgram')).createSocket('udp4').bind(port.hostPort, addressOf(port))
      : createServer((peer) => peer.destroy()).listen(port.hostPort, addressOf(port));
  try {
    await once(socket, 'listening');
  } catch (error) {
    if (errnoOf(error) === 'EADDRINUSE') throw refusal(port, 'a program on the host listens there');
    if (errnoOf(error) === 'EADDRNOTAVAIL') throw refusal(port, 'the host has no such address');
    throw error;
  } finally {
    socket.close();
  }
}

export function publishedPorts({ config, record }: Pod): PortMapping[] {
  const connected = record.network && record.state !== 'stopped';
  return connected ? config.portMappings.filter(({ hostPort }) => hostPort > 0) : [];
}

/** CNI plugins pass over what they have not declared, so the ports would silently stay shut. */
export function requirePortMapper({ config, record }: Pod): void {
  const [port] = config.portMappings;
  const maps = record.network?.config.plugins.some(
    ({ capabilities }) => isObject(capabilities) && capabilities.portMappings === true,
  );
  if (port && !maps) throw refusal(port, 'the network maps no ports; add portmap to its CNI config');
}

export class HostPorts {
  /** Those of pods that are still starting, and so are not listed yet. */
  readonly #claimed = new Set<PortMapping>();

  /** Throws unless the ports are free, and keeps them from others while `start` runs. */
  async claim(ports: PortMapping[], pods: () => Pod[], start: () => Promise<Pod>): Promise<Pod> {
    try {
      for (const port of ports) {
        const clashes = (other: PortMapping): boolean => overlap(port, other);
        const holder = pods().find((pod) => publishedPorts(pod).some(clashes));
        if (holder) throw refusal(port, `pod ${JSON.stringify(holder.name)} has it`);
        if ([...this.#claimed].some(clashes)) throw refusal(port, 'it is asked for twice');
        this.#claimed.add(port);
        await tryBinding(port);
      }
      return await start();
    } finally {
      for (const port of ports) this.#claimed.delete(port);
    }
  }
}
