import { credentials, Client as GrpcChannel, Metadata, type ServiceError } from '@grpc/grpc-js';
import type { Method, Service } from '../../proto/runtime.ts';
import { codeFromNumber, DavitError } from '../base/errors.ts';
import { type CallOptions, type Client, decodeMessage } from './service.ts';

function fromStatus(cause: unknown): unknown {
  const { code, details } = cause as Partial<ServiceError>;
  return typeof code === 'number' ? new DavitError(codeFromNumber(code), details ?? '', { cause }) : cause;
}

/** A gRPC connection to a Unix socket, made again whenever it is lost. Requests cannot be streams. */
export class GrpcClient {
  readonly #path: string;
  readonly #channel: GrpcChannel;

  constructor(path: string) {
    this.#path = path;
    this.#channel = new GrpcChannel(`unix:${path}`, credentials.createInsecure(), {
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
      'grpc.initial_reconnect_backoff_ms': 50,
      'grpc.max_reconnect_backoff_ms': 500,
      'grpc.max_receive_message_length': 16 << 20,
    });
  }

  ready(timeoutMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#channel.waitForReady(Date.now() + timeoutMs, (cause) => {
        if (!cause) return resolve();
        reject(new DavitError('Unavailable', `nothing answers at ${this.#path}; start it`, { cause }));
      });
    });
  }

  close(): void {
    this.#channel.close();
  }

  service<S extends Service>(service: S): Client<S> {
    const calls = Object.entries(service.methods).map(([key, method]) => [
      key,
      (request: unknown, options: CallOptions = {}): unknown => {
        const replies = this.#call(`/${service.name}/${method.name}`, method, request, options);
        return method.serverStream ? replies : onlyReply(replies);
      },
    ]);
    return Object.fromEntries(calls) as Client<S>;
  }

  /** On the wire, a single reply is a stream of one. */
  async *#call(
    path: string,
    method: Method,
    request: unknown,
    options: CallOptions,
  ): AsyncGenerator<unknown> {
    const { metadata = {}, timeoutMs = Number.POSITIVE_INFINITY, signal } = options;
    signal?.throwIfAborted();
    const headers = new Metadata();
    for (const [name, value] of Object.entries(metadata)) headers.set(name, value);
    const same = (bytes: Buffer): Buffer => bytes;
    const body = Buffer.from(method.request.encode(request as never));
    const deadline = Date.now() + timeoutMs;
    const stream = this.#channel.makeServerStreamRequest(path, same, same, body, headers, { deadline });
    const cancel = (): void => stream.cancel();
    // Cancelling raises an error after the reader has gone.
    stream.on('error', () => {});
    signal?.addEventListener('abort', cancel);
    try {
      for await (const bytes of stream) yield decodeMessage(method.response, bytes, 'Internal');
    } catch (error) {
      throw fromStatus(error);
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }
}

async function onlyReply(replies: AsyncIterable<unknown>): Promise<unknown> {
  let only: unknown;
  for await (const reply of replies) only = reply;
  if (only === undefined) throw new DavitError('Internal', 'the server sent no reply');
  return only;
}
