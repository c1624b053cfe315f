// HTTP_PROXY, HTTPS_PROXY and NO_PROXY, read as Go programs read them.
import { BlockList, isIP } from 'node:net';
import { DavitError } from '../../base/errors.ts';
import { isLoopback } from './hosts.ts';

export interface ProxyServer {
  /** Without the login, so that it can be shown. */
  url: URL;
  headers: { 'proxy-authorization'?: string };
}

export const bareHost = (host: string): string => host.replace(/^\[(.*)\]$/, '$1');
export const portOf = ({ port, protocol }: URL): number => Number(port) || (protocol === 'https:' ? 443 : 80);

function inRange(address: string, range: string): boolean {
  const [network = '', bits] = range.split('/');
  const version = isIP(address);
  const width = version === 4 ? 32 : 128;
  if (version !== isIP(network) || !/^\d+$/.test(bits ?? '0') || Number(bits) > width) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(network, Number(bits ?? width), family);
  return list.check(address, family);
}

function exempts(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port && Number(port) !== portOf(url)) return false;
  const host = bareHost(url.hostname);
  if (isIP(host)) return inRange(host, bareHost(name));
  const domain = name.replace(/^\*\./, '.');
  return domain.startsWith('.') ? host.endsWith(domain) : `.${host}`.endsWith(`.${domain}`);
}

function parseProxy(address: string, variable: string): ProxyServer {
  try {
    const { protocol, origin, username, password } = new URL(
      address.includes('://') ? address : `http://${address}`,
    );
    if (!/^https?:$/.test(protocol)) throw new Error('another scheme');
    const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
    const headers = username || password ? { 'proxy-authorization': `Basic ${login}` } : {};
    return { url: new URL(origin), headers };
  } catch {
    // The value, which the cause repeats, can hold a password.
    const text = `the daemon's ${variable} must be http[s]://[USER:PASSWORD@]HOST[:PORT], with the login percent-encoded`;
    throw new DavitError('InvalidArgument', text);
  }
}

export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): ProxyServer | undefined {
  const read = (name: string): string => (env[name] || env[name.toLowerCase()] || '').trim();
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const address = read(variable);
  if (!address || isLoopback(url)) return undefined;
  const exceptions =
    read('NO_PROXY')
      .toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  return exceptions.some((entry) => exempts(entry, url)) ? undefined : parseProxy(address, variable);
}
