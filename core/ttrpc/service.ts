// Typed services, whatever carries them: the same handlers are served over ttrpc and gRPC.
import type { Codec, Init, Method, Service } from '../../proto/runtime.ts';
import { DavitError, messageOf } from '../base/errors.ts';

export interface CallContext {
  /** Aborted when the caller cancels, its deadline passes or its connection closes. */
  readonly signal: AbortSignal;
  readonly metadata: Record<string, string>;
}

export interface CallOptions {
  signal?: AbortSignal | undefined;
  timeoutMs?: number | undefined;
  metadata?: Record<string, string> | undefined;
}

type RequestOf<M extends Method> = ReturnType<M['request']['decode']>;
type ResponseOf<M extends Method> = ReturnType<M['response']['decode']>;

export type Handler<M extends Method> = (
  request: M['clientStream'] extends true ? AsyncIterable<RequestOf<M>> : RequestOf<M>,
  context: CallContext,
) => M['serverStream'] extends true
  ? AsyncIterable<Init<ResponseOf<M>>>
  : Init<ResponseOf<M>> | Promise<Init<ResponseOf<M>>>;

/** A method with no handler answers Unimplemented. What a handler throws reaches the caller as a DavitError. */
export type Handlers<S extends Service> = {
  [Name in keyof S['methods']]?: Handler<S['methods'][Name]> | undefined;
};

export type Call<M extends Method> = (
  request: M['clientStream'] extends true
    ? AsyncIterable<Init<RequestOf<M>>> | Iterable<Init<RequestOf<M>>>
    : Init<RequestOf<M>>,
  options?: CallOptions,
) => M['serverStream'] extends true ? AsyncIterable<ResponseOf<M>> : Promise<ResponseOf<M>>;

/** A call that returns a stream starts when it is first iterated. */
export type Client<S extends Service> = { readonly [Name in keyof S['methods']]: Call<S['methods'][Name]> };

export interface Route {
  readonly method: Method;
  readonly handle: (request: unknown, context: CallContext) => unknown;
}

export interface Implementation {
  readonly service: Service;
  /** Every method of the service, by its name on the wire. */
  readonly routes: ReadonlyMap<string, Route>;
}

export function implement<S extends Service>(service: S, handlers: Handlers<S>): Implementation {
  const routes = new Map<string, Route>();
  for (const [key, method] of Object.entries(service.methods)) {
    const handler = (handlers as Record<string, Route['handle'] | undefined>)[key];
    const refuse = (): never => {
      throw unimplemented(service.name, method.name);
    };
    routes.set(method.name, { method, handle: handler?.bind(handlers) ?? refuse });
  }
  return { service, routes };
}

export function unimplemented(service: string, method: string): DavitError {
  return new DavitError('Unimplemented', `method ${service}/${method} is not implemented`);
}

/** Decodes what a peer sent, blaming the peer if it is malformed. */
export function decodeMessage<T>(
  codec: Codec<T>,
  bytes: Uint8Array,
  code: 'InvalidArgument' | 'Internal',
): T {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    throw new DavitError(code, `malformed ${codec.typeName}: ${messageOf(cause)}`, { cause });
  }
}
