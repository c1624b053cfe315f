import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { wrap } from '../../base/errors.ts';
import { Tokens } from './tokens.ts';
import { refuse, type Service, upgrade } from './upgrade.ts';

export { commandService } from './command.ts';
export { forwardService } from './forward.ts';

/** Returns the URL at which one client can have the service. */
export type Offer = (verb: 'exec' | 'attach' | 'portforward', service: Service) => string;

const HOST = '127.0.0.1';
/** Any local user can connect, so what a client without a token can hold is small and brief. */
const STRANGER_LIMIT = 256;
const REQUEST_LIMIT_MS = 10_000;

export async function listenForStreams(): Promise<Offer> {
  const tokens = new Tokens<Service>();
  const strangers = new Map<Socket, NodeJS.Timeout>();
  const forget = (socket: Socket): void => {
    clearTimeout(strangers.get(socket));
    strangers.delete(socket);
  };

  const server = createServer((_request, response) => {
    response.writeHead(400, { connection: 'close' }).end('upgrade to SPDY/3.1 or websocket\n');
  });
  server.on('connection', (socket) => {
    // The oldest goes, so that idle connections cannot keep a real client out.
    const [oldest] = strangers.keys();
    if (oldest && strangers.size >= STRANGER_LIMIT) forget(oldest.destroy());
    strangers.set(
      socket,
      setTimeout(() => socket.destroy(), REQUEST_LIMIT_MS),
    );
    socket.once('close', () => forget(socket));
  });
  server.on('upgrade', (request, socket: Socket, head) => {
    socket.on('error', () => {});
    const [, token = ''] = /^\/\w+\/([\w-]+)(?:\?|$)/.exec(request.url ?? '') ?? [];
    const service = tokens.redeem(token);
    if (!service) return refuse(socket, 404, 'this URL is unknown, used or expired');
    forget(socket);
    if (head.length > 0) socket.unshift(head);
    upgrade(request, socket, service);
  });

  try {
    await once(server.listen(0, HOST), 'listening');
  } catch (error) {
    throw wrap(`listen for streams on ${HOST}`, error);
  }
  // A failed accept, for want of descriptors, must not end the daemon.
  server.on('error', () => {});
  const { port } = server.address() as AddressInfo;
  return (verb, service) => `http://${HOST}:${port}/${verb}/${tokens.issue(service)}`;
}
