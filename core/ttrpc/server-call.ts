import { type Request, Response } from '../../proto/gen/ttrpc.ts';
import { codeOf, codeToNumber, DavitError, messageOf } from '../base/errors.ts';
import { type Connection, DATA, type Frame, NO_DATA, REMOTE_CLOSED, RESPONSE } from './connection.ts';
import { startDeadline } from './deadline.ts';
import { Inbox } from './inbox.ts';
import { type CallContext, decodeMessage, type Route } from './service.ts';

const MAX_ERROR_LENGTH = 65536;

export function sendError(connection: Connection, id: number, error: unknown): void {
  const status = { code: codeToNumber(codeOf(error)), message: messageOf(error).slice(0, MAX_ERROR_LENGTH) };
  connection.send(id, RESPONSE, 0, Response.encode({ status }));
}

/** One call on the server, from its request to its last frame. */
export class ServerCall {
  readonly #connection: Connection;
  readonly #id: number;
  readonly #route: Route;
  readonly #inbox: Inbox | undefined;
  #deadline = Number.POSITIVE_INFINITY;
  #controller: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;
  #aborted: DavitError | undefined;
  #finished = false;

  constructor(connection: Connection, id: number, route: Route) {
    this.#connection = connection;
    this.#id = id;
    this.#route = route;
    this.#inbox = route.method.clientStream ? new Inbox(connection) : undefined;
  }

  /** Runs the handler and sends its answer. Never rejects. */
  async run(request: Request, flags: number): Promise<void> {
    const { method, handle } = this.#route;
    if (request.timeoutNano > 0n) this.#deadline = performance.now() + Number(request.timeoutNano) / 1e6;
    if (method.clientStream || method.serverStream) this.#watchDeadline();
    if (request.payload.length > 0) this.#inbox?.push(request.payload);
    if (flags & REMOTE_CLOSED) this.#inbox?.end();
    const decode = (bytes: Uint8Array): unknown => decodeMessage(method.request, bytes, 'InvalidArgument');
    try {
      const result = handle(this.#inbox?.read(decode) ?? decode(request.payload), this.#context(request));
      if (method.serverStream) await this.#sendStream(result as AsyncIterable<unknown>);
      else {
        const payload = method.response.encode((await result) ?? {});
        this.#connection.send(this.#id, RESPONSE, 0, Response.encode({ payload }));
      }
    } catch (error) {
      sendError(this.#connection, this.#id, error);
    } finally {
      this.#finished = true;
      clearTimeout(this.#timer);
      this.#inbox?.abort(new DavitError('Canceled', `${method.name} has ended`));
    }
  }

  receive({ flags, body }: Frame): void {
    if (!(flags & NO_DATA)) this.#inbox?.push(body);
    if (flags & REMOTE_CLOSED) this.#inbox?.end();
  }

  abort(error: DavitError): void {
    if (this.#aborted || this.#finished) return;
    this.#aborted = error;
    clearTimeout(this.#timer);
    this.#inbox?.abort(error);
    this.#controller?.abort(error);
  }

  async #sendStream(responses: AsyncIterable<unknown>): Promise<void> {
    for await (const response of responses) {
      if (this.#aborted) break;
      this.#connection.send(this.#id, DATA, 0, this.#route.method.response.encode(response));
      await this.#connection.writable();
      if (this.#aborted) break;
    }
    if (this.#aborted) throw this.#aborted;
    this.#connection.send(this.#id, DATA, REMOTE_CLOSED | NO_DATA);
  }

  // Most handlers never look at their signal, so it and its timer are made on demand.
  #context(request: Request): CallContext {
    const signal = (): AbortSignal => {
      if (!this.#controller) {
        this.#controller = new AbortController();
        if (this.#aborted) this.#controller.abort(this.#aborted);
        else this.#watchDeadline();
      }
      return this.#controller.signal;
    };
    return {
      get signal(): AbortSignal {
        return signal();
      },
      metadata: Object.fromEntries(request.metadata.map(({ key, value }) => [key.toLowerCase(), value])),
    };
  }

  #watchDeadline(): void {
    if (this.#finished) return;
    const remaining = this.#deadline - performance.now();
    this.#timer ??= startDeadline(remaining, this.#route.method.name, (error) => this.abort(error));
  }
}
