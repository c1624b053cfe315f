import http, { type IncomingHttpHeaders, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { DavitError } from '../../base/errors.ts';
import { VERSION } from '../../base/package.ts';
import { networkError, printable, SILENCE_LIMIT_MS, statusError } from './failures.ts';
import { type Endpoint, isLoopback } from './hosts.ts';
import { type ProxyServer, proxyFor } from './proxy.ts';

/** A registry may hash or move a large blob before it answers. */
const UPLOAD_SILENCE_LIMIT_MS = 300_000;
const REDIRECT_LIMIT = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface Request {
  url: URL;
  signal: AbortSignal;
  method?: string;
  headers?: OutgoingHttpHeaders;
  /** Headers for `url`'s origin only: a redirect to any other goes without them. */
  secrets?: OutgoingHttpHeaders;
  body?: string;
  /** A body to upload, opened afresh each time that the request is sent. */
  stream?(): Iterable<Buffer> | AsyncIterable<Buffer>;
}

/** Read it to its end, or `discard` it. */
export class Reply {
  readonly url: URL;
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly #message: IncomingMessage;

  constructor(url: URL, message: IncomingMessage) {
    this.url = url;
    this.status = message.statusCode ?? 0;
    this.headers = message.headers;
    this.#message = message;
  }

  async *chunks(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of this.#message) yield chunk;
    } catch (cause) {
      throw networkError(this.url.host, cause);
    }
  }

  async bytes(limit: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of this.chunks()) {
      size += chunk.length;
      if (size > limit) {
        const text = `${this.url.host} sent a document over the limit of ${limit} bytes; check the name`;
        throw new DavitError('ResourceExhausted', text);
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  discard(): void {
    // Draining keeps the connection for the next request, but an endless body must not be read.
    if (this.#message.complete) this.#message.resume();
    else this.#message.destroy();
  }

  async toError(): Promise<DavitError> {
    const body = await this.bytes(64 * 1024).then(String, () => '');
    return statusError(this.url.host, { status: this.status, body, retryAfter: this.headers['retry-after'] });
  }
}

/** HTTP on behalf of one endpoint. Node's own client keeps far less memory than a library would. */
export class Transport {
  readonly #endpoint: Endpoint;
  readonly #agents = new Map<string, Promise<http.Agent>>();

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  /** Follows redirects, except for a request with a body, which can hold credentials. */
  async send(request: Request): Promise<Reply> {
    let { url } = request;
    for (let hops = 0; hops <= REDIRECT_LIMIT; hops++) {
      this.#checkScheme(url);
      const reply = await this.#sendOnce(url, request);
      const { location } = reply.headers;
      const follow =
        (request.stream ? [307, 308] : REDIRECTS).includes(reply.status) && request.body === undefined;
      if (!follow || !location || !URL.canParse(location, url.href)) return reply;
      reply.discard();
      url = new URL(location, url);
    }
    throw new DavitError('Unavailable', `${request.url.host} redirects without end; check its set-up`);
  }

  async close(): Promise<void> {
    for (const agent of await Promise.allSettled(this.#agents.values())) {
      if (agent.status === 'fulfilled') agent.value.destroy();
    }
  }

  #checkScheme(url: URL): void {
    const own = this.#endpoint.url;
    const plainAllowed = isLoopback(own) ? isLoopback(url) : own.protocol === 'http:';
    if (url.protocol === 'https:' || (url.protocol === 'http:' && plainAllowed)) return;
    const target = printable(`${url.protocol}//${url.host}`);
    throw new DavitError(
      'FailedPrecondition',
      `${own.host} points to ${target}, which is not HTTPS; mend its set-up`,
    );
  }

  async #sendOnce(url: URL, request: Request): Promise<Reply> {
    const { url: first, signal, method, secrets, body, stream } = request;
    const proxy = proxyFor(url);
    if (!this.#agents.has(url.origin)) this.#agents.set(url.origin, this.#makeAgent(url, proxy));
    const agent = await this.#agents.get(url.origin);
    // Plain HTTP is handed to the proxy whole; HTTPS goes through the agent's tunnel.
    const relay = url.protocol === 'http:' ? proxy : undefined;
    const headers = {
      'user-agent': `davit/${VERSION}`,
      // With no such header, a server is free to compress, and the digests would not match.
      'accept-encoding': 'identity',
      ...(relay && { host: url.host, ...relay.headers }),
      ...request.headers,
      ...(url.origin === first.origin && secrets),
    };
    const path = `${relay ? url.origin : ''}${url.pathname}${url.search}`;
    const timeout = stream ? UPLOAD_SILENCE_LIMIT_MS : SILENCE_LIMIT_MS;
    const peer = relay ? `the proxy ${relay.url.host}` : url.host;
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      // The agent decides between HTTP and HTTPS.
      const outgoing = http.request(relay?.url ?? url, { agent, method, path, headers, timeout });
      let incoming: IncomingMessage | undefined;
      const stop = (error: Error): void => {
        // A request that still waits for its tunnel reports nothing until it has one.
        reject(networkError(peer, error));
        (incoming ?? outgoing).destroy(error);
      };
      const cancel = (): void => stop(new Error('cancelled'));
      signal.addEventListener('abort', cancel);
      outgoing.on('close', () => signal.removeEventListener('abort', cancel));
      outgoing.on('timeout', () => stop(Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' })));
      outgoing.on('error', (cause) => reject(networkError(peer, cause)));
      outgoing.on('response', (message) => {
        // The reader meets the error; until there is one, it must not go unhandled.
        incoming = message.on('error', () => {});
        // An upload that was refused early goes no further.
        message.on('close', () => outgoing.writableEnded || outgoing.destroy());
        resolve(new Reply(url, message));
      });
      if (stream) pipeline(stream(), outgoing).catch((cause) => reject(networkError(peer, cause)));
      else outgoing.end(body);
    });
  }

  async #makeAgent(url: URL, proxy: ProxyServer | undefined): Promise<http.Agent> {
    if (url.protocol === 'http:' && proxy) return (await import('./tunnel.ts')).proxyAgent(proxy);
    if (url.protocol === 'http:') return new http.Agent({ keepAlive: true });
    const [{ Agent }, { trustedContext }] = await Promise.all([import('node:https'), import('./trust.ts')]);
    const { tls, url: own } = this.#endpoint;
    const secureContext = trustedContext(tls, own.host);
    const options = { keepAlive: true, secureContext, rejectUnauthorized: !tls.skipVerify };
    return proxy ? new (await import('./tunnel.ts')).TunnelAgent(proxy, url, options) : new Agent(options);
  }
}
