// gRPC straight on Node's HTTP/2. A gRPC library would add to every call, and to start-up and idle memory.
import { createServer } from 'node:http2';
import { endCall, GrpcCall, statusOf } from './grpc-call.ts';
import { type Implementation, unimplemented } from './service.ts';
import { type Listener, listenUnix } from './unix-socket.ts';

const UNSUPPORTED_MEDIA_TYPE = 415;
/** Past Node's default of 10 MB, one large answer would have the connection's other calls refused. */
const MAX_SESSION_MEGABYTES = 4096;

/** Serves the implementations on a Unix socket of mode 0600 that accepts from the moment it appears. */
export function listenGrpc(path: string, implementations: readonly Implementation[]): Promise<Listener> {
  const services = new Map(implementations.map(({ service, routes }) => [service.name, routes]));
  const server = createServer({ maxSessionMemory: MAX_SESSION_MEGABYTES });
  server.on('stream', (stream, headers) => {
    // A broken stream also closes, which aborts its call.
    stream.on('error', () => {});
    if (stream.destroyed || stream.closed) return;
    if (!headers['content-type']?.startsWith('application/grpc'))
      return stream.respond({ ':status': UNSUPPORTED_MEDIA_TYPE }, { endStream: true });
    const [, service = '', method = ''] = (headers[':path'] ?? '').split('/');
    const route = services.get(service)?.get(method);
    if (route) void new GrpcCall(stream, headers, route).run();
    else endCall(stream, statusOf(unimplemented(service, method)));
  });
  return listenUnix(path, (socket) => server.emit('connection', socket));
}
