import type { OutgoingHttpHeaders } from 'node:http';
import { errnoOf } from '../../base/errors.ts';
import type { Reference } from '../reference.ts';
import { type Credentials, logIn } from './auth.ts';
import type { Endpoint } from './hosts.ts';
import { type Reply, type Request, Transport } from './transport.ts';

/** One repository at one endpoint, logged in when the endpoint asks. */
export class Session {
  readonly endpoint: Endpoint;
  readonly #reference: Reference;
  readonly #credentials: Credentials;
  readonly #transport: Transport;
  /** Shared, so that parallel requests whose token expires fetch one new token. */
  #authorization: Promise<string | undefined> = Promise.resolve(undefined);

  constructor(endpoint: Endpoint, reference: Reference, credentials: Credentials) {
    this.endpoint = endpoint;
    this.#reference = reference;
    this.#credentials = endpoint.mirror ? {} : credentials;
    this.#transport = new Transport(endpoint);
  }

  /** `path` is below the repository, such as `blobs/DIGEST`. */
  async get(path: string, headers: OutgoingHttpHeaders, signal: AbortSignal): Promise<Reply> {
    const send = (authorization: string | undefined): Promise<Reply> => {
      const secrets = { ...this.endpoint.headers, ...(authorization && { authorization }) };
      return this.#send(path, { headers, secrets, signal });
    };
    const used = this.#authorization;
    const reply = await send(await used.catch(() => undefined));
    // A challenge from where a redirect led is not the registry's, and must not draw its credentials.
    if (reply.status !== 401 || reply.url.origin !== this.endpoint.url.origin) return reply;
    const refusal = await reply.toError();
    if (this.#authorization === used) {
      this.#authorization = logIn({
        challenges: reply.headers['www-authenticate'] ?? '',
        credentials: this.#credentials,
        scope: `repository:${this.#reference.path}:pull`,
        transport: this.#transport,
        signal,
      });
    }
    const authorization = await this.#authorization;
    if (!authorization) throw refusal;
    return send(authorization);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #url(path: string): URL {
    const url = new URL(this.endpoint.url);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${this.#reference.path}/${path}`;
    if (this.endpoint.mirror) url.searchParams.set('ns', this.#reference.host);
    return url;
  }

  /** A TLS server meets plain HTTP with a 400, a reset or bytes that do not parse. */
  async #send(path: string, request: Omit<Request, 'url'>): Promise<Reply> {
    const { endpoint } = this;
    const attempt = (): Promise<Reply> => this.#transport.send({ ...request, url: this.#url(path) });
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
