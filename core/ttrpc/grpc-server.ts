import { once } from 'node:events';
import { Server, ServerCredentials, type ServerDuplexStream } from '@grpc/grpc-js';
import { codeOf, codeToNumber, DavitError, messageOf } from '../base/errors.ts';
import { deadlineExceeded } from './deadline.ts';
import { type CallContext, decodeMessage, type Implementation, type Route } from './service.ts';
import { type Listener, listenUnix } from './unix-socket.ts';

const MAX_MESSAGE_BYTES = 16 << 20;
/** An error travels in a header, and clients refuse large ones. */
const MAX_ERROR_BYTES = 4096;
/** A client's own timer may fire, and cancel the call, a little ahead of ours. */
const DEADLINE_SLACK_MS = 20;

type Stream = ServerDuplexStream<Buffer, Uint8Array>;

/** Serves the implementations on a Unix socket of mode 0600 that accepts from the moment it appears. */
export async function listenGrpc(
  path: string,
  implementations: readonly Implementation[],
): Promise<Listener> {
  const server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.max_send_message_length': MAX_MESSAGE_BYTES,
  });
  for (const { service, routes } of implementations) {
    for (const [name, route] of routes) {
      // All four kinds of call look alike on the wire, so one kind of stream serves them all.
      const handler = (stream: Stream): void => void answer(stream, route);
      server.register(`/${service.name}/${name}`, handler, asBuffer, asBuffer, 'bidi');
    }
  }
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = await listenUnix(path, (socket) => injector.injectConnection(socket));
  return {
    close(): Promise<void> {
      server.forceShutdown();
      return listener.close();
    },
  };
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

async function answer(stream: Stream, { method, handle }: Route): Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  const cancel = (): void => {
    const expired = Number(stream.getDeadline()) - Date.now() < DEADLINE_SLACK_MS;
    controller.abort(
      expired ? deadlineExceeded(method.name) : new DavitError('Canceled', 'the caller gave up'),
    );
  };
  stream.once('cancelled', cancel);
  try {
    const requests = readRequests(stream, method, signal);
    const request = method.clientStream ? requests : await onlyRequest(requests);
    const result = handle(request, { signal, metadata: metadataOf(stream) });
    if (!method.serverStream) stream.write(method.response.encode((await result) ?? {}));
    else {
      for await (const response of result as AsyncIterable<unknown>) {
        signal.throwIfAborted();
        if (!stream.write(method.response.encode(response))) await once(stream, 'drain', { signal });
      }
    }
    stream.end();
  } catch (error) {
    const details = Buffer.from(messageOf(error)).toString('utf8', 0, MAX_ERROR_BYTES);
    stream.emit('error', { code: codeToNumber(codeOf(error)), details });
  } finally {
    // The library reports every finished call as cancelled too.
    stream.off('cancelled', cancel);
  }
}

async function* readRequests(
  stream: Stream,
  method: Route['method'],
  signal: AbortSignal,
): AsyncGenerator<unknown> {
  try {
    for await (const bytes of stream.iterator({ destroyOnReturn: false })) {
      yield decodeMessage(method.request, bytes, 'InvalidArgument');
    }
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  }
  signal.throwIfAborted();
}

async function onlyRequest(requests: AsyncIterable<unknown>): Promise<unknown> {
  for await (const request of requests) return request;
  throw new DavitError('InvalidArgument', 'the call carried no request');
}

function metadataOf(stream: Stream): CallContext['metadata'] {
  return Object.fromEntries(
    Object.entries(stream.metadata.getMap()).map(([key, value]) => [key, String(value)]),
  );
}
