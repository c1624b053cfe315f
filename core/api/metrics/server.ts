import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { AggregatorRegistry } from 'prom-client';
import { wrap } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import { families, type Observed } from './families.ts';

/** Scrapers are few, and the daemon needs its descriptors. */
const MAX_CONNECTIONS = 64;
const IDLE_LIMIT_MS = 30_000;

export interface MetricsServer {
  /** Until this is called, a scrape is told to come back. */
  serve(observed: Observed): void;
  close(): void;
}

async function answer(
  { method, url }: IncomingMessage,
  response: ServerResponse,
  observed?: Observed,
): Promise<unknown> {
  if (url?.split('?')[0] !== '/metrics') return response.writeHead(404).end('see /metrics\n');
  if (method !== 'GET' && method !== 'HEAD') return response.writeHead(405, { allow: 'GET, HEAD' }).end();
  if (!observed) return response.writeHead(503).end('the daemon is starting\n');
  const registry = AggregatorRegistry.aggregate([
    families(observed).map((family) => ({ ...family, aggregator: 'sum' })),
  ]);
  const text = await registry.metrics();
  return response.writeHead(200, { 'content-type': registry.contentType }).end(text);
}

/** Serves Prometheus's text format at `/metrics` on `HOST:PORT`. */
export async function listenMetrics(address: string, log: Logger): Promise<MetricsServer> {
  let observed: Observed | undefined;
  const server = createServer((request, response) => {
    answer(request, response, observed).catch((err: unknown) => {
      log.error({ err }, 'cannot gather the metrics');
      response.writeHead(500).end();
    });
  }).setTimeout(IDLE_LIMIT_MS);
  server.maxConnections = MAX_CONNECTIONS;
  const colon = address.lastIndexOf(':');
  try {
    server.listen(Number(address.slice(colon + 1)), address.slice(0, colon).replace(/^\[|\]$/g, ''));
    await once(server, 'listening');
  } catch (error) {
    throw wrap(`config.toml: metrics_address: cannot listen on ${address}`, error);
  }
  server.on('error', (err) => log.warn({ err }, 'cannot accept a scrape'));
  log.info({ address: server.address() }, 'serving metrics');
  return {
    serve(parts) {
      observed = parts;
    },
    close: () => server.close().closeAllConnections(),
  };
}
