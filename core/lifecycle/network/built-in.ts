// The network that pods join when there is no CNI config.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import type { NetworkConfig } from './config.ts';

interface Route {
  link: string;
  start: number;
  size: number;
}

const PREFIX_LENGTH = 20;
const SUBNET_SIZE = 2 ** (32 - PREFIX_LENGTH);
/** Where subnets come from: 10.128–10.223, which common cluster defaults avoid, then 172.20–172.31. */
const POOLS = [
  { start: 0x0a800000, subnets: 96 * 16 },
  { start: 0xac140000, subnets: 12 * 16 },
];
/** Anything wider than a /8 is a default route, whole or split up by a VPN. */
const WIDEST_ROUTE = 2 ** 24;

function readRoutes(): Route[] {
  const address = (hex: string): number => Buffer.from(hex, 'hex').readUInt32LE();
  const [, ...rows] = readFileSync('/proc/thread-self/net/route', 'latin1').trim().split('\n');
  return rows
    .map((row) => {
      const [link = '', destination = '', , , , , , mask = ''] = row.split(/\s+/);
      return { link, start: address(destination), size: 2 ** 32 - address(mask) };
    })
    .filter(({ size }) => size <= WIDEST_ROUTE);
}

function firstFreeSubnet(routes: Route[], seed: number): number {
  for (const pool of POOLS) {
    for (let step = 0; step < pool.subnets; step++) {
      const start = pool.start + ((seed + step) % pool.subnets) * SUBNET_SIZE;
      if (!routes.some((route) => route.start < start + SUBNET_SIZE && start < route.start + route.size))
        return start;
    }
  }
  throw new DavitError(
    'FailedPrecondition',
    'every subnet for the built-in network is already routed; add a CNI config',
  );
}

/** Once the bridge exists its route holds the choice, across restarts too. */
function chooseSubnet(bridge: string, seed: number): string {
  const routes = readRoutes();
  const own = routes.find(({ link, size }) => link === bridge && size === SUBNET_SIZE);
  const start = own?.start ?? firstFreeSubnet(routes, seed);
  return `${[24, 16, 8, 0].map((shift) => (start >>> shift) & 0xff).join('.')}/${PREFIX_LENGTH}`;
}

export function builtInNetwork({ prefix, stateDir }: Pick<Paths, 'prefix' | 'stateDir'>): NetworkConfig {
  const hash = prefix === '/' ? '0' : createHash('sha256').update(prefix).digest('hex').slice(0, 8);
  const bridge = `davit${hash}`;
  const subnet = chooseSubnet(bridge, Number.parseInt(hash, 16));
  const ipam = { type: 'host-local', ranges: [[{ subnet }]], dataDir: join(stateDir, 'cni') };
  return {
    name: bridge,
    // The newest that plugins from before 1.0 accept.
    cniVersion: '0.4.0',
    plugins: [
      { type: 'bridge', bridge, isDefaultGateway: true, hairpinMode: true, ipam },
      { type: 'portmap', capabilities: { portMappings: true } },
    ],
    builtIn: { bridge, subnet },
  };
}
