import type { OutgoingHttpHeaders } from 'node:http';
import { errnoOf } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import { INDEX_TYPES, MANIFEST_TYPES } from '../oci.ts';
import type { Reference } from '../reference.ts';
import { type CredentialSource, type Credentials, logIn } from './auth.ts';
import type { Endpoint } from './hosts.ts';
import { type Reply, type Request, Transport } from './transport.ts';

export const ACCEPT: string = [...INDEX_TYPES, ...MANIFEST_TYPES, '*/*'].join(', ');

export interface Access {
  reference: Reference;
  auth?: Credentials | CredentialSource;
  /** What a token is asked for. */
  actions?: 'pull' | 'pull,push';
}

type Outgoing = Omit<Request, 'url' | 'secrets'>;

/** One repository at one endpoint, logged in when the endpoint asks. */
export class Session {
  readonly endpoint: Endpoint;
  readonly #reference: Reference;
  readonly #scope: string;
  readonly #transport: Transport;
  #auth: Credentials | Promise<Credentials> | CredentialSource;
  /** Shared, so that parallel requests whose token expires fetch one new token. */
  #authorization: Promise<string | undefined> = Promise.resolve(undefined);

  constructor(endpoint: Endpoint, { reference, auth = {}, actions = 'pull' }: Access) {
    this.endpoint = endpoint;
    this.#reference = reference;
    this.#scope = `repository:${reference.path}:${actions}`;
    this.#auth = endpoint.mirror ? {} : auth;
    this.#transport = new Transport(endpoint);
  }

  get(path: string, headers: OutgoingHttpHeaders, signal: AbortSignal): Promise<Reply> {
    return this.send(path, { headers, signal });
  }

  /** `target` is a path below the repository, such as `blobs/DIGEST`, or an address that the registry gave. */
  async send(target: string | URL, request: Outgoing, extraScope = ''): Promise<Reply> {
    const send = (authorization: string | undefined): Promise<Reply> =>
      this.#sendAs(authorization, target, request);
    const used = this.#authorization;
    const reply = await send(await used.catch(() => undefined));
    // A challenge from where a redirect led is not the registry's, and must not draw its credentials.
    if (reply.status !== 401 || reply.url.origin !== this.endpoint.url.origin) return reply;
    const refusal = await reply.toError();
    if (extraScope) {
      // Not shared: the other repository may be closed to us, which must not fail other requests.
      const authorization = await this.#logIn(reply, [this.#scope, extraScope], request.signal);
      return send(authorization);
    }
    if (this.#authorization === used) this.#authorization = this.#logIn(reply, [this.#scope], request.signal);
    const authorization = await this.#authorization;
    if (!authorization) throw refusal;
    return send(authorization);
  }

  /** With the login that there is. A request with a short deadline must not start one that others wait for. */
  async sendOnce(target: URL, request: Outgoing): Promise<Reply> {
    return this.#sendAs(await this.#authorization, target, request);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  url(path: string): URL {
    const url = new URL(this.endpoint.url);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${this.#reference.path}/${path}`;
    if (this.endpoint.mirror) url.searchParams.set('ns', this.#reference.host);
    return url;
  }

  #sendAs(authorization: string | undefined, target: string | URL, request: Outgoing): Promise<Reply> {
    const secrets = { ...this.endpoint.headers, ...(authorization && { authorization }) };
    if (typeof target === 'string') return this.#send(target, { ...request, secrets });
    const own = target.origin === this.endpoint.url.origin;
    return this.#transport.send({ ...request, url: target, secrets: own ? secrets : {} });
  }

  async #logIn({ headers }: Reply, scopes: string[], signal: AbortSignal): Promise<string | undefined> {
    if (typeof this.#auth === 'function') this.#auth = this.#auth(this.endpoint.url.host);
    const asked = Promise.resolve(this.#auth);
    await settlesWithin(asked, Infinity, signal);
    const challenges = headers['www-authenticate'] ?? '';
    return logIn({ challenges, credentials: await asked, scopes, transport: this.#transport, signal });
  }

  /** A TLS server meets plain HTTP with a 400, a reset or bytes that do not parse. */
  async #send(path: string, request: Omit<Request, 'url'>): Promise<Reply> {
    const { endpoint } = this;
    const attempt = (): Promise<Reply> => this.#transport.send({ ...request, url: this.url(path) });
    if (!endpoint.guessedPlain) return attempt();
    endpoint.guessedPlain = false;
    const plain = await attempt().catch((error: Error) => error);
    if (
      plain instanceof Error ? !plain.cause || errnoOf(plain.cause) === 'ECONNREFUSED' : plain.status !== 400
    ) {
      if (plain instanceof Error) throw plain;
      return plain;
    }
    const plainError = plain instanceof Error ? plain : await plain.toError();
    endpoint.url.protocol = 'https:';
    return attempt().catch((error: Error) => {
      if (!['EPROTO', 'ECONNRESET', 'ECONNREFUSED'].includes(errnoOf(error.cause) ?? '')) throw error;
      endpoint.url.protocol = 'http:';
      throw plainError;
    });
  }
}
