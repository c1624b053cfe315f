import type { Duplex } from 'node:stream';
import { Request } from '../../proto/gen/ttrpc.ts';
import { DavitError } from '../base/errors.ts';
import { CANCEL, Connection, DATA, type Frame, REQUEST } from './connection.ts';
import { ServerCall, sendError } from './server-call.ts';
import { decodeMessage, type Implementation, unimplemented } from './service.ts';
import { type Listener, listenUnix } from './unix-socket.ts';

const MAX_CALLS = 10_000;

/** Answers calls, concurrently, until `duplex` closes. Closing it aborts the handlers' signals. */
export function serveTtrpc(duplex: Duplex, implementations: readonly Implementation[]): { close(): void } {
  const services = new Map(implementations.map(({ service, routes }) => [service.name, routes]));
  const calls = new Map<number, ServerCall>();
  let lastId = 0;

  function start({ id, flags, body }: Frame): void {
    if (id % 2 === 0 || id <= lastId)
      throw new DavitError('InvalidArgument', 'stream ids must be odd and rising');
    lastId = id;
    if (calls.size >= MAX_CALLS) {
      throw new DavitError('ResourceExhausted', `${MAX_CALLS} calls are in progress on this connection`);
    }
    const request = decodeMessage(Request, body, 'InvalidArgument');
    const route = services.get(request.service)?.get(request.method);
    if (!route) throw unimplemented(request.service, request.method);
    const call = new ServerCall(connection, id, route);
    calls.set(id, call);
    void call.run(request, flags).then(() => calls.delete(id));
  }

  const connection: Connection = new Connection(duplex, {
    frame(frame: Frame): void {
      try {
        if (frame.type === REQUEST) start(frame);
        else if (frame.type === DATA) calls.get(frame.id)?.receive(frame);
        else if (frame.type === CANCEL)
          calls.get(frame.id)?.abort(new DavitError('Canceled', 'the caller gave up'));
      } catch (error) {
        sendError(connection, frame.id, error);
      }
    },
    oversized(id: number, error: DavitError): void {
      sendError(connection, id, error);
      calls.get(id)?.abort(error);
    },
    closed(error: DavitError): void {
      for (const call of calls.values()) call.abort(error);
    },
  });
  return { close: () => connection.close() };
}

export function listenTtrpc(path: string, implementations: readonly Implementation[]): Promise<Listener> {
  return listenUnix(path, (socket) => serveTtrpc(socket, implementations));
}
