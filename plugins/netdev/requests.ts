// What a workload asks for: by a pod's annotation, or in a container's spec.
import { isIP } from 'node:net';
import { checkSchema, DavitError, parseYaml } from 'davit/sdk';
import type { Address } from './address.ts';

export interface Request {
  /** Where it was written, for errors. */
  source: string;
  name: string;
  newName: string;
  mtu?: number | undefined;
  /** `host` carries over those that the link has. */
  addresses: Address[] | 'host';
}

interface Entry {
  name: string;
  new_name?: string;
  address?: string;
  prefix?: number;
  mtu?: number;
}

const KEYS = ['netdevices.nri.containerd.io', 'netdevice.noderesource.dev', 'netdevices.noderesource.dev'];
const SIZE_LIMIT = 64 * 1024;
const LINK_LIMIT = 64;
const NAME_LIMIT = 15;

const ENTRY_SCHEMA = {
  type: 'object',
  required: ['name'],
  additionalProperties: false,
  properties: {
    name: { type: 'string' },
    new_name: { type: 'string' },
    address: { type: 'string' },
    prefix: { type: 'integer', minimum: 0 },
    mtu: { type: 'integer', minimum: 0, maximum: 2 ** 31 - 1 },
  },
};

function invalid(source: string, why: string): DavitError {
  return new DavitError('InvalidArgument', `${source}: ${why}`);
}

function checkName(source: string, field: string, name: string): void {
  if (Buffer.byteLength(name) <= NAME_LIMIT && /^(?!\.\.?$)[^\s/:%\p{C}]+$/u.test(name)) return;
  const rule = `1 to ${NAME_LIMIT} bytes, with no space, "/", ":" or "%"`;
  throw invalid(source, `${field} ${JSON.stringify(name.slice(0, 40))} is not a link name: ${rule}`);
}

function addressesOf(source: string, { address, prefix }: Entry): Address[] {
  if (!address) {
    if (prefix) throw invalid(source, 'prefix needs an address');
    return [];
  }
  const [, ip = '', suffix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(address) ?? [];
  if (!isIP(ip)) throw invalid(source, `address ${JSON.stringify(address.slice(0, 60))} is not IPv4 or IPv6`);
  if (suffix && prefix && Number(suffix) !== prefix) {
    throw invalid(source, `prefix ${prefix} contradicts address ${address}`);
  }
  const bits = isIP(ip) === 4 ? 32 : 128;
  // Go programs write 0 for a field that is not set.
  const length = suffix ? Number(suffix) : prefix || bits;
  if (length > bits) throw invalid(source, `prefix must be at most ${bits} for ${ip}`);
  return [{ ip, prefix: length }];
}

async function parseList(key: string, text: string): Promise<Request[]> {
  const whole = `annotation ${key}`;
  if (Buffer.byteLength(text) > SIZE_LIMIT) throw invalid(whole, `is larger than ${SIZE_LIMIT} bytes`);
  const list = (await parseYaml(text.replace(/^\ufeff/, ''), whole)) ?? [];
  if (!Array.isArray(list)) throw invalid(whole, 'must be a list, such as [{name: eth1}]');
  if (list.length > LINK_LIMIT) throw invalid(whole, `lists more than ${LINK_LIMIT} links`);
  const requests: Request[] = [];
  for (const [at, entry] of (list as Entry[]).entries()) {
    const source = `${whole}, entry ${at + 1}`;
    await checkSchema(ENTRY_SCHEMA, entry, source);
    const { name } = entry;
    const newName = entry.new_name || name;
    checkName(source, 'name', name);
    checkName(source, 'new_name', newName);
    requests.push({
      source,
      name,
      newName,
      mtu: entry.mtu || undefined,
      addresses: addressesOf(source, entry),
    });
  }
  return requests;
}

export async function annotatedRequests(annotations: Record<string, string>): Promise<Request[]> {
  const requests: Request[] = [];
  // A pod that is meant for several plugins may repeat one list under each spelling.
  const seen = new Set<string>();
  for (const base of KEYS) {
    const scoped = Object.keys(annotations).find((key) => key.startsWith(`${base}/container.`));
    if (scoped) throw invalid(`annotation ${scoped}`, `a link belongs to the whole pod; use ${base}`);
    const key = `${base}/pod` in annotations ? `${base}/pod` : base;
    const text = annotations[key];
    if (text === undefined || seen.has(text)) continue;
    seen.add(text);
    requests.push(...(await parseList(key, text)));
  }
  for (const [at, { source, name, newName }] of requests.entries()) {
    const earlier = requests.slice(0, at);
    if (earlier.some((other) => other.name === name)) throw invalid(source, `${name} is listed twice`);
    if (earlier.some((other) => other.newName === newName)) {
      throw invalid(source, `two links would be named ${newName}`);
    }
  }
  return requests;
}

/** As in the OCI spec, addresses come along, and `%d` in the new name stands for the first free number. */
export function specRequests(netDevices: Record<string, { name: string }>): Request[] {
  return Object.entries(netDevices).map(([name, device]) => {
    const source = 'net device';
    const newName = device.name || name;
    checkName(source, 'host name', name);
    checkName(source, 'name', newName.replace('%d', '00'));
    return { source, name, newName, addresses: 'host' };
  });
}
