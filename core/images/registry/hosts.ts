// Where to reach a registry: CERTS_DIR/HOST/hosts.toml, in containerd's format.
import { readdirSync } from 'node:fs';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { dirname, join, resolve } from 'node:path';
import { parseToml } from '../../base/documents.ts';
import { DavitError, messageOf, unlessMissing } from '../../base/errors.ts';
import { checkSchema } from '../../base/schema.ts';
import { readTextFile } from '../../base/text.ts';
import { DOCKER_HUB } from '../reference.ts';

export type Capability = 'pull' | 'resolve' | 'push';

export interface Endpoint {
  /** Of the API's root, such as `https://example.com/v2`. */
  url: URL;
  capabilities: Capability[];
  headers: Record<string, string | string[]>;
  tls: { ca: Buffer[]; client?: { cert: Buffer; key: Buffer }; skipVerify: boolean };
  /** A mirror is told which registry is meant, and is not given that registry's credentials. */
  mirror: boolean;
  /** Plain HTTP is only a guess here: use TLS if the server turns out to want it. */
  guessedPlain: boolean;
}

interface Settings {
  capabilities?: Capability[];
  ca?: string | string[];
  client?: string | (string | string[])[];
  skip_verify?: boolean;
  header?: Record<string, string | string[]>;
  override_path?: boolean;
}

const TEXTS = { type: ['string', 'array'], items: { type: 'string' } };
const SETTINGS = {
  capabilities: { type: 'array', items: { enum: ['pull', 'resolve', 'push', 'referrers'] } },
  ca: TEXTS,
  client: { type: ['string', 'array'], items: { ...TEXTS, minItems: 1, maxItems: 2 }, maxItems: 1 },
  skip_verify: { type: 'boolean' },
  header: { type: 'object', additionalProperties: TEXTS },
  override_path: { type: 'boolean' },
  dial_timeout: { type: 'string' },
};
const HOST = { type: 'object', properties: SETTINGS, additionalProperties: false };
const FILE = {
  ...HOST,
  properties: {
    ...SETTINGS,
    server: { type: 'string' },
    host: { type: 'object', additionalProperties: HOST },
  },
};

export function isLoopback({ hostname }: URL): boolean {
  return hostname === 'localhost' || hostname === '[::1]' || /^127(?:\.\d+){3}$/.test(hostname);
}

function apiRoot(address: string, overridePath = false): URL {
  const url = new URL(address.includes('://') ? address : `https://${address}`);
  if (!/^https?:$/.test(url.protocol)) throw new Error('the scheme must be https or http');
  if (url.username || url.password) throw new Error('give credentials in `header`, not in the address');
  const path = url.pathname.replace(/\/+$/, '');
  url.pathname = overridePath || path.endsWith('/v2') ? path : `${path}/v2`;
  return url;
}

function toEndpoint(address: string, settings: Settings, file: string): Endpoint {
  const read = (path: string): Buffer => Buffer.from(readTextFile(resolve(dirname(file), path)));
  try {
    const headers = Object.entries(settings.header ?? {});
    for (const [name, value] of headers) {
      validateHeaderName(name);
      validateHeaderValue(name, String(value));
    }
    const [cert, key] = [settings.client ?? []].flat(2);
    const client = cert ? { cert: read(cert), key: read(key || cert) } : undefined;
    return {
      url: apiRoot(address, settings.override_path),
      capabilities: settings.capabilities ?? ['pull', 'resolve', 'push'],
      headers: Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value])),
      tls: { ca: [settings.ca ?? []].flat().map(read), client, skipVerify: settings.skip_verify ?? false },
      mirror: false,
      guessedPlain: false,
    };
  } catch (cause) {
    const shown = JSON.stringify(address.replace(/[^/]*@/, ''));
    throw new DavitError('InvalidArgument', `${file}: host ${shown}: ${messageOf(cause)}`, { cause });
  }
}

/** Docker's layout, for a folder with no hosts.toml: `*.crt` authorities, and a `*.cert` with its `*.key`. */
function certificateFiles(files: string[]): Settings {
  const cert = files.find((name) => name.endsWith('.cert'));
  const key = files.find((name) => name === cert?.replace(/cert$/, 'key'));
  return { ca: files.filter((name) => name.endsWith('.crt')), client: cert ? [[cert, key ?? cert]] : [] };
}

async function readHostsFile(
  certsDir: string,
  host: string,
): Promise<Settings & { file: string; server?: string; host?: Record<string, Settings> }> {
  for (const name of [host.replace(/:(\d+)$/, '_$1_'), host, '_default']) {
    const files = unlessMissing(() => readdirSync(join(certsDir, name)));
    if (!files) continue;
    const file = join(certsDir, name, 'hosts.toml');
    if (!files.includes('hosts.toml')) return { ...certificateFiles(files), file };
    const table = await parseToml(readTextFile(file), file).catch((error) => {
      // The cause quotes the lines around the fault, which can hold an Authorization header.
      throw new DavitError('InvalidArgument', messageOf(error));
    });
    return { ...(await checkSchema<Settings>(FILE, table, file)), file };
  }
  return { file: join(certsDir, host, 'hosts.toml') };
}

/** The mirrors in their order, and then the registry itself. Read afresh for each pull. */
export async function endpointsFor(certsDir: string, host: string, plainHttp = false): Promise<Endpoint[]> {
  const { file, server, host: mirrors = {}, ...settings } = await readHostsFile(certsDir, host);
  const own = host === DOCKER_HUB ? 'registry-1.docker.io' : host;
  const last = toEndpoint(server || own, settings, file);
  const { ca, client, skipVerify } = last.tls;
  if (plainHttp && !server) last.url = apiRoot(`http://${own}`, settings.override_path);
  else if (
    !server &&
    isLoopback(last.url) &&
    !(ca.length > 0 || client || skipVerify || host.endsWith(':443'))
  ) {
    last.url = apiRoot(`http://${own}`, settings.override_path);
    last.guessedPlain = true;
  }
  const first = Object.entries(mirrors).map(([address, entry]) => toEndpoint(address, entry, file));
  const trusted = [apiRoot(own).host, last.url.host];
  return [...first.map((endpoint) => ({ ...endpoint, mirror: !trusted.includes(endpoint.url.host) })), last];
}
