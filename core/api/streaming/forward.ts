// Kubernetes' port-forward protocols. Each connection has a lane for data and one for an error's text.
import type { Socket } from 'node:net';
import { DavitError, messageOf } from '../../base/errors.ts';
import { serveChannels } from './channels.ts';
import { dialLoopback } from './dial.ts';
import type { Lane } from './lane.ts';
import type { Link } from './link.ts';
import { serveSpdy } from './spdy/session.ts';
import type { Service } from './upgrade.ts';

export interface Target {
  /** For the WebSocket channel form. A SPDY client names a port with each connection. */
  ports: number[];
  /** The network namespace's path, or nothing for the host's. Throws once the pod has stopped. */
  namespace(): string | undefined;
}

const SPDY_PROTOCOL = 'portforward.k8s.io';
const TUNNEL_PROTOCOL = `SPDY/3.1+${SPDY_PROTOCOL}`;
const PAIRING_LIMIT_MS = 30_000;
/** Go's client says the same whether its peer has only stopped sending or has gone altogether. */
const HALF_CLOSED_LIMIT_MS = 30_000;
/** Keeps every channel's base64 digit within ASCII. */
const CHANNEL_PORT_LIMIT = 40;

async function splice(data: Lane, socket: Socket): Promise<void> {
  let limit: NodeJS.Timeout | undefined;
  data.once('end', () => {
    if (!socket.destroyed) limit = setTimeout(() => socket.destroy(), HALF_CLOSED_LIMIT_MS);
  });
  data.once('close', () => socket.destroy());
  if (data.destroyed) socket.destroy();
  data.pipe(socket);
  try {
    for await (const chunk of socket) await data.send(chunk);
  } catch {
    // Not reported: clients answer any error by dropping all their other connections too.
  }
  clearTimeout(limit);
}

async function forward(target: Target, port: number, data: Lane, error: Lane): Promise<void> {
  error.resume();
  try {
    if (!Number.isInteger(port) || port < 1 || port > 65535) {
      throw new DavitError('InvalidArgument', 'a port is a number from 1 to 65535');
    }
    await splice(data, await dialLoopback(target.namespace(), port));
  } catch (cause) {
    await error.send(`forward port ${port}: ${messageOf(cause)}`);
  }
  await Promise.all([data.finish(), error.finish()]);
}

function forwardStreams(link: Link, target: Target): void {
  const unpaired = new Map<string, { lane: Lane; type: string; expiry: NodeJS.Timeout }>();
  const take = (request: string): void => {
    clearTimeout(unpaired.get(request)?.expiry);
    unpaired.delete(request);
  };
  link.onGone(() => [...unpaired.keys()].forEach(take));
  serveSpdy(link, (lane, headers) => {
    const type = headers.get('streamtype');
    // The oldest clients send no id, and open the two streams one after the other.
    const request = headers.get('requestid') ?? '';
    const first = unpaired.get(request);
    if ((type !== 'data' && type !== 'error') || type === first?.type) void lane.finish();
    else if (first) {
      take(request);
      const [data, error] = type === 'data' ? [lane, first.lane] : [first.lane, lane];
      void forward(target, Number(headers.get('port')), data, error);
    } else {
      const expiry = setTimeout(() => {
        take(request);
        void lane.finish();
      }, PAIRING_LIMIT_MS);
      unpaired.set(request, { lane, type, expiry });
    }
  });
}

async function forwardChannels(link: Link, protocol: string, target: Target): Promise<void> {
  const laneOf = serveChannels(link, protocol);
  const connections = target.ports.map((port, index) => {
    const [data, error] = [laneOf(index * 2), laneOf(index * 2 + 1)];
    for (const lane of [data, error]) void lane.send(Buffer.of(port & 0xff, port >> 8));
    return forward(target, port, data, error);
  });
  await Promise.all(connections);
  link.close();
}

export function forwardService(target: Target): Service {
  const fitsChannels = target.ports.length > 0 && target.ports.length <= CHANNEL_PORT_LIMIT;
  const channelProtocols = fitsChannels ? ['v4.channel.k8s.io', 'v4.base64.channel.k8s.io', ''] : [];
  return {
    protocols: { spdy: [SPDY_PROTOCOL, ''], websocket: [TUNNEL_PROTOCOL, ...channelProtocols] },
    serve: (link, transport, protocol) =>
      transport === 'spdy' || protocol === TUNNEL_PROTOCOL
        ? forwardStreams(link, target)
        : forwardChannels(link, protocol, target),
  };
}
