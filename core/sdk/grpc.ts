// Unary and server-streaming gRPC on Unix sockets, for plugins that speak another program's protocol.
import type { Type } from 'protobufjs';
import type { Codec, Service } from '../../proto/runtime.ts';
import { type Client, type Handlers, implement } from '../ttrpc/service.ts';

export interface GrpcDefinition {
  /** The text of a .proto file that has no imports. */
  proto: string;
  /** The service's name with its package. */
  service: string;
}

function codecOf(type: Type): Codec<object> {
  const decode = (bytes: Uint8Array): object =>
    type.toObject(type.decode(bytes), { defaults: true, arrays: true, objects: true, longs: BigInt });
  const encode = (value: object): Uint8Array => type.encode(type.fromObject(value)).finish();
  return { typeName: type.fullName.slice(1), encode, decode, create: (value = {}) => decode(encode(value)) };
}

async function serviceOf({ proto, service }: GrpcDefinition): Promise<Service> {
  const { default: protobuf } = await import('protobufjs');
  const { root } = protobuf.parse(proto);
  root.resolveAll();
  const methods = root.lookupService(service).methodsArray.map((method) => [
    method.name.replace(/^./, (letter) => letter.toLowerCase()),
    {
      name: method.name,
      request: codecOf(method.resolvedRequestType as Type),
      response: codecOf(method.resolvedResponseType as Type),
      clientStream: Boolean(method.requestStream),
      serverStream: Boolean(method.responseStream),
    },
  ]);
  return { name: service, methods: Object.fromEntries(methods) };
}

/**
 * Serves on a socket of mode 0600. It replaces a dead process's socket, and rejects with AlreadyExists if
 * another listens there. Calls and fields are in camel case, 64-bit values are `bigint`, and an unset message
 * is `null`. A handler's DavitError gives the status.
 */
export async function serveGrpc(
  path: string,
  definition: GrpcDefinition,
  handlers: Record<string, (request: never, context: { signal: AbortSignal }) => unknown>,
): Promise<{ close(): Promise<void> }> {
  const { listenGrpc } = await import('../ttrpc/grpc-server.ts');
  return listenGrpc(path, [implement(await serviceOf(definition), handlers as object as Handlers<Service>)]);
}

/**
 * A client, which dials at its first call. Each of `calls` takes a request and an optional
 * `{ signal, timeoutMs }`, and gives a promise or, for a stream, an async iterable.
 */
export async function connectGrpc<Calls>(
  path: string,
  definition: GrpcDefinition,
): Promise<{ calls: Calls; close(): void }> {
  const { GrpcClient } = await import('../ttrpc/grpc-client.ts');
  const service = await serviceOf(definition);
  const client = new GrpcClient(path);
  return { calls: client.service(service) as Client<Service> & Calls, close: () => client.close() };
}
