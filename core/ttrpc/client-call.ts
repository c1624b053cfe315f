import { Request, Response } from '../../proto/gen/ttrpc.ts';
import type { Method } from '../../proto/runtime.ts';
import { codeFromNumber, codeOf, DavitError, messageOf } from '../base/errors.ts';
import {
  CANCEL,
  type Connection,
  DATA,
  type Frame,
  NO_DATA,
  REMOTE_CLOSED,
  REMOTE_OPEN,
  REQUEST,
  RESPONSE,
} from './connection.ts';
import { startDeadline } from './deadline.ts';
import { type CallOptions, decodeMessage } from './service.ts';

export interface Invocation {
  service: string;
  method: Method;
  request: unknown;
  options: CallOptions;
}

/** Where a call's answers go. It gets exactly one `end` or `abort`. */
export interface Outcome {
  push(message: Uint8Array): void;
  end(error?: unknown): void;
  abort(error: unknown): void;
}

/** One call on the client. Its deadline and signal count from construction, even if it must wait to be sent. */
export class ClientCall {
  /** Zero until sent. */
  id = 0;
  readonly #connection: Connection;
  readonly #invocation: Invocation;
  readonly #outcome: Outcome;
  readonly #onSettled: (call: ClientCall) => void;
  readonly #timer: NodeJS.Timeout | undefined;
  #settled = false;

  constructor(
    connection: Connection,
    invocation: Invocation,
    outcome: Outcome,
    onSettled: (call: ClientCall) => void,
  ) {
    this.#connection = connection;
    this.#invocation = invocation;
    this.#outcome = outcome;
    this.#onSettled = onSettled;
    const { signal, timeoutMs } = invocation.options;
    // After a stall, as in a slow fsync, timers run before sockets are read. A reply that waits there was in time.
    const expire = (error: DavitError): void => void setImmediate(() => this.abort(error));
    if (timeoutMs) this.#timer = startDeadline(timeoutMs, invocation.method.name, expire);
    signal?.addEventListener('abort', this.#onAbort);
  }

  send(): void {
    const { service, method, request, options } = this.#invocation;
    try {
      const body = Request.encode({
        service,
        method: method.name,
        payload: method.clientStream ? undefined : method.request.encode(request ?? {}),
        timeoutNano: this.#timer && BigInt(Math.max(1, Math.round((options.timeoutMs as number) * 1e6))),
        metadata:
          options.metadata && Object.entries(options.metadata).map(([key, value]) => ({ key, value })),
      });
      this.#connection.send(
        this.id,
        REQUEST,
        method.clientStream ? REMOTE_OPEN : method.serverStream ? REMOTE_CLOSED : 0,
        body,
      );
      if (method.clientStream)
        this.#sendStream(request as AsyncIterable<unknown>).catch((error) => this.abort(error));
    } catch (error) {
      this.abort(error);
    }
  }

  receive({ type, flags, body }: Frame): void {
    const { method } = this.#invocation;
    if (type === RESPONSE) {
      const { status, payload } = decodeMessage(Response, body, 'Internal');
      const error = status?.code ? new DavitError(codeFromNumber(status.code), status.message) : undefined;
      if (!error && (!method.serverStream || payload.length > 0)) this.#outcome.push(payload);
      this.end(error);
      return;
    }
    if (type !== DATA || !method.serverStream) {
      throw new DavitError('Internal', `${method.name} was answered with a frame of type ${type}`);
    }
    // Go marks an empty message as having no data; only a closing frame truly carries none.
    if (!(flags & NO_DATA && flags & REMOTE_CLOSED)) this.#outcome.push(body);
    if (flags & REMOTE_CLOSED) this.end();
  }

  /** The server or the connection ended the call. */
  end(error?: DavitError): void {
    if (this.#settle()) this.#outcome.end(error);
  }

  /** This side gives up. */
  abort(error: unknown): void {
    if (!this.#settle()) return;
    const { clientStream, serverStream } = this.#invocation.method;
    if (this.id && (clientStream || serverStream)) this.#connection.send(this.id, CANCEL, 0);
    this.#outcome.abort(error);
  }

  readonly #onAbort = (): void => this.abort(abortError(this.#invocation.options.signal as AbortSignal));

  #settle(): boolean {
    if (this.#settled) return false;
    this.#settled = true;
    clearTimeout(this.#timer);
    this.#invocation.options.signal?.removeEventListener('abort', this.#onAbort);
    this.#onSettled(this);
    return true;
  }

  async #sendStream(requests: AsyncIterable<unknown>): Promise<void> {
    for await (const request of requests) {
      if (this.#settled) return;
      this.#connection.send(this.id, DATA, 0, this.#invocation.method.request.encode(request));
      await this.#connection.writable();
      if (this.#settled) return;
    }
    if (!this.#settled) this.#connection.send(this.id, DATA, REMOTE_CLOSED | NO_DATA);
  }
}

export function abortError({ reason }: AbortSignal): DavitError {
  const code = codeOf(reason);
  return new DavitError(code === 'Unknown' ? 'Canceled' : code, messageOf(reason), { cause: reason });
}
