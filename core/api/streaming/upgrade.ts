import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { createWebSocketStream, WebSocketServer } from 'ws';
import { LONGEST_TIMER_MS } from '../../base/time.ts';
import { Link } from './link.ts';

export type Transport = 'spdy' | 'websocket';

/** What a token stands for. */
export interface Service {
  /** The client's first choice among these is taken. The empty one admits a client that names none. */
  protocols: Record<Transport, string[]>;
  serve(link: Link, transport: Transport, protocol: string): Promise<void> | void;
}

const NORMAL_CLOSURE = 1000;
const MESSAGE_BYTES_LIMIT = 16 * 1024 * 1024;
/** `ws` would cut off a client that takes 30 s to read the last output. The link has its own limit. */
const CLOSE_TIMEOUT_MS = LONGEST_TIMER_MS;

export function refuse(socket: Socket, status: number, reason: string, headers: string[] = []): void {
  const body = `${reason}\n`;
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${Buffer.byteLength(body)}`,
    ...headers,
  ];
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy());
}

function acceptSpdy(socket: Socket, protocol: string): Link {
  const chosen = protocol && `X-Stream-Protocol-Version: ${protocol}\r\n`;
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: SPDY/3.1\r\n${chosen}\r\n`,
  );
  return new Link(socket);
}

function acceptWebSocket(request: IncomingMessage, protocol: string, accepted: (link: Link) => void): void {
  const options = { noServer: true, maxPayload: MESSAGE_BYTES_LIMIT, closeTimeout: CLOSE_TIMEOUT_MS };
  const server = new WebSocketServer(options);
  // The tunnel's name holds a slash, which `ws` rightly refuses, so the header is kept from it.
  delete request.headers['sec-websocket-protocol'];
  if (protocol) server.on('headers', (headers) => headers.push(`Sec-WebSocket-Protocol: ${protocol}`));
  server.handleUpgrade(request, request.socket, Buffer.alloc(0), (webSocket) => {
    const messages = { readableObjectMode: true, readableHighWaterMark: 1, decodeStrings: false };
    const stream = createWebSocketStream(webSocket, messages);
    // Go's client takes a close without a code for a failure.
    stream._final = (done): void => {
      webSocket.close(NORMAL_CLOSURE);
      done();
    };
    const link = new Link(request.socket, stream);
    link.heartbeat = (): void => webSocket.pong();
    accepted(link);
  });
}

/** Agrees on a transport and a protocol, and hands the connection to the service. */
export function upgrade(request: IncomingMessage, socket: Socket, service: Service): void {
  const wanted = request.headers.upgrade?.toLowerCase();
  if (wanted !== 'websocket' && wanted !== 'spdy/3.1') {
    refuse(socket, 400, 'upgrade to SPDY/3.1 or websocket');
    return;
  }
  const transport = wanted === 'websocket' ? wanted : 'spdy';
  const known = service.protocols[transport];
  const offers =
    request.headers[transport === 'spdy' ? 'x-stream-protocol-version' : 'sec-websocket-protocol'];
  const protocol = String(offers ?? '')
    .split(',')
    .map((offer) => offer.trim())
    .find((offer) => known.includes(offer));
  if (protocol === undefined) {
    const names = known.filter(Boolean);
    const accepted = names.map((name) => `X-Accepted-Stream-Protocol-Versions: ${name}`);
    refuse(socket, 403, `no protocol in common; use one of ${names.join(', ')}`, accepted);
    return;
  }
  const serve = async (link: Link): Promise<void> => {
    try {
      await service.serve(link, transport, protocol);
    } catch (error) {
      socket.destroy();
      throw error;
    }
  };
  if (transport === 'spdy') void serve(acceptSpdy(socket, protocol));
  else acceptWebSocket(request, protocol, (link) => void serve(link));
}
