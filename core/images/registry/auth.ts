import { DavitError } from '../../base/errors.ts';
import type { Request, Transport } from './transport.ts';

/** An empty field counts as absent. */
export interface Credentials {
  username?: string;
  password?: string;
  /** An OAuth refresh token, traded for an access token. */
  identityToken?: string;
  /** A bearer token, sent as it is. */
  registryToken?: string;
}

/** Called when the registry first asks for a login, and at most once for each of its hosts. */
export type CredentialSource = (host: string) => Promise<Credentials>;

export interface Login {
  /** The WWW-Authenticate header of a 401. */
  challenges: string;
  credentials: Credentials;
  /** Such as `repository:library/alpine:pull`. */
  scopes: string[];
  transport: Transport;
  signal: AbortSignal;
}

const TOKEN_REPLY_LIMIT = 1024 * 1024;
const CHALLENGE_PART = /([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** Each scheme, in lower case, with its parameters. */
export function parseChallenges(header: string): Map<string, Map<string, string>> {
  const schemes = new Map<string, Map<string, string>>();
  let parameters = new Map<string, string>();
  for (const [, name = '', quoted, bare] of header.matchAll(CHALLENGE_PART)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined) {
      parameters = new Map();
      schemes.set(name.toLowerCase(), parameters);
    } else parameters.set(name.toLowerCase(), value);
  }
  return schemes;
}

function basic({ username = '', password = '' }: Credentials): string | undefined {
  return username || password
    ? `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
    : undefined;
}

function bearer(token: unknown, source: string): string {
  if (typeof token === 'string' && /^[!-~]+$/.test(token)) return `Bearer ${token}`;
  throw new DavitError('Unauthenticated', `${source} gave no usable token; check the credentials`);
}

function tokenRequest(challenge: Map<string, string>, { credentials, scopes: own, signal }: Login): Request {
  const realm = challenge.get('realm') ?? '';
  if (!URL.canParse(realm)) {
    throw new DavitError(
      'Unauthenticated',
      'the registry asks for a token but names no server; mend its set-up',
    );
  }
  const url = new URL(realm);
  const scopes = [...new Set([...own, ...(challenge.get('scope')?.split(' ') ?? [])])].filter(Boolean);
  const { identityToken } = credentials;
  const fields = identityToken ? new URLSearchParams() : url.searchParams;
  const service = challenge.get('service');
  if (service) fields.set('service', service);
  if (!identityToken) {
    for (const each of scopes) fields.append('scope', each);
    const authorization = basic(credentials);
    return { url, signal, secrets: authorization ? { authorization } : {} };
  }
  fields.set('grant_type', 'refresh_token');
  fields.set('refresh_token', identityToken);
  fields.set('client_id', 'davit');
  fields.set('scope', scopes.join(' '));
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  return { url, signal, method: 'POST', headers, body: fields.toString() };
}

function tokenIn(body: Buffer): unknown {
  try {
    const fields = JSON.parse(body.toString());
    return fields.token || fields.access_token;
  } catch {
    return undefined;
  }
}

/** The Authorization header that answers a 401, if there is one. */
export async function logIn(login: Login): Promise<string | undefined> {
  const { credentials, transport } = login;
  const schemes = parseChallenges(login.challenges);
  const challenge = schemes.get('bearer');
  if (!challenge) return schemes.has('basic') ? basic(credentials) : undefined;
  if (credentials.registryToken) return bearer(credentials.registryToken, 'the caller');
  const reply = await transport.send(tokenRequest(challenge, login));
  if (reply.status !== 200) throw await reply.toError();
  return bearer(tokenIn(await reply.bytes(TOKEN_REPLY_LIMIT)), reply.url.host);
}
