import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import type { TestContext } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { ContentStore } from '../../core/content/content.ts';
import { Images } from '../../core/images/images.ts';
import { Snapshots } from '../../core/snapshots/snapshots.ts';
import { Store } from '../../core/store/store.ts';
import type { Registry } from './registry.ts';
import { scratch } from './tools.ts';

/** The image service and its stores, in this process and under a fresh prefix. */
export function imageService(t: TestContext) {
  const paths = resolvePaths(scratch());
  const log = { debug() {}, info() {}, warn: console.error, error: console.error };
  const store = new Store(paths.dataDir);
  const content = new ContentStore({ store, paths });
  const snapshots = new Snapshots({ store, paths, log });
  const parts = { store, content, snapshots, paths, log };
  const images = new Images(parts);
  t.after(() => images.close().then(() => store.close()));
  return { ...parts, images };
}

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** The real registry's whole answer. */
  body(): Promise<Buffer>;
  /** Answers with that, without a digest header and whatever the Range. */
  pass(): Promise<void>;
}

/** A loopback server in front of a real registry, for the faults and logins that one will not act out. */
export async function front(
  t: TestContext,
  registry: Registry,
  handle: (exchange: Exchange) => unknown,
  tls?: ServerOptions,
): Promise<string> {
  const server = tls ? createTlsServer(tls) : createServer();
  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
    const body = async () => {
      const headers = { accept: request.headers.accept ?? '' };
      const reply = await fetch(`http://${registry.host}${request.url}`, { headers });
      response.statusCode = reply.status;
      return Buffer.from(await reply.arrayBuffer());
    };
    handle({ request, response, body, pass: async () => void response.end(await body()) });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}
