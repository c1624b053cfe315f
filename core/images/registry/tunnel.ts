import http from 'node:http';
import https from 'node:https';
import { isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect } from 'node:tls';
import { DavitError, messageOf } from '../../base/errors.ts';
import { printable, SILENCE_LIMIT_MS, statusError } from './failures.ts';
import { bareHost, type ProxyServer, portOf } from './proxy.ts';
import { trustedContext } from './trust.ts';

/** Reaches one HTTPS origin through a proxy's CONNECT. The proxy sees no request, and no credentials but its own. */
export class TunnelAgent extends https.Agent {
  readonly #proxy: ProxyServer;
  readonly #target: URL;
  readonly #opening = new Set<http.ClientRequest>();

  constructor(proxy: ProxyServer, target: URL, options: https.AgentOptions) {
    super(options);
    this.#proxy = proxy;
    this.#target = target;
  }

  override createConnection(
    options: https.RequestOptions,
    done?: (error: Error | null, socket: Socket) => void,
  ): undefined {
    this.#open()
      .then((socket) => connect({ ...(options as ConnectionOptions), socket }))
      .then(
        (socket) => done?.(null, socket),
        (error) => done?.(error, undefined as never),
      );
  }

  override destroy(): void {
    for (const request of this.#opening) request.destroy();
    super.destroy();
  }

  #open(): Promise<Socket> {
    const { url, headers } = this.#proxy;
    const host = `${this.#target.hostname}:${portOf(this.#target)}`;
    const options = {
      method: 'CONNECT',
      path: host,
      headers: { ...headers, host },
      timeout: SILENCE_LIMIT_MS,
    };
    const request = http.request(url, { ...options, agent: proxyAgent(this.#proxy) });
    this.#opening.add(request);
    return new Promise<Socket>((resolve, reject) => {
      request.on('timeout', () => request.destroy(new Error('timed out')));
      request.on('error', (cause) => {
        const text = `the proxy ${url.host} cannot be reached (${printable(messageOf(cause))}); check the daemon's HTTPS_PROXY`;
        reject(new DavitError('Unavailable', text));
      });
      request.on('connect', ({ statusCode: status = 0 }, socket) => {
        if (status === 200) return resolve(socket.setTimeout(0));
        socket.destroy();
        const advice = "check the daemon's HTTPS_PROXY and NO_PROXY";
        reject(statusError(`the proxy ${url.host}, asked for ${host},`, { status, body: '', advice }));
      });
      request.end();
    }).finally(() => this.#opening.delete(request));
  }
}

/** For the connection to the proxy itself, to which a registry's TLS settings do not apply. */
export function proxyAgent({ url }: ProxyServer): http.Agent {
  if (url.protocol === 'http:') return new http.Agent({ keepAlive: true });
  const secureContext = trustedContext({ ca: [], skipVerify: false }, url.host);
  // Node would take the name from the Host header, which is the registry's.
  const servername = isIP(bareHost(url.hostname)) ? '' : url.hostname;
  return new https.Agent({ keepAlive: true, secureContext, servername });
}
