import type { Duplex } from 'node:stream';
import type { Service } from '../../proto/runtime.ts';
import { DavitError } from '../base/errors.ts';
import { abortError, ClientCall, type Invocation, type Outcome } from './client-call.ts';
import { Connection, type Frame } from './connection.ts';
import { Inbox } from './inbox.ts';
import { type CallOptions, type Client, decodeMessage } from './service.ts';
import { dialUnix } from './unix-socket.ts';

const LAST_ID = 0xffffffff;

/**
 * Makes concurrent calls over one connection. When it closes they fail with Unavailable.
 * A stream that is not read delays every other call, so give such a stream a client of its own.
 */
export class TtrpcClient {
  readonly #connection: Connection;
  readonly #sent = new Map<number, ClientCall>();
  readonly #waiting = new Set<ClientCall>();
  readonly #maxSent: number;
  #nextId = 1;

  /** Calls beyond the transport's `maxCalls`, if it has one, wait their turn. */
  constructor(duplex: Duplex & { readonly maxCalls?: number }) {
    this.#maxSent = duplex.maxCalls ?? Number.POSITIVE_INFINITY;
    this.#connection = new Connection(duplex, {
      frame: (frame) => this.#receive(frame),
      oversized: (id, error) => this.#sent.get(id)?.abort(error),
      closed: (error) => {
        for (const call of [...this.#waiting, ...this.#sent.values()]) call.end(error);
      },
    });
  }

  /** Whether the connection has gone, which tells a lost peer from one that answered Unavailable. */
  get closed(): boolean {
    return this.#connection.error !== undefined;
  }

  service<S extends Service>(service: S): Client<S> {
    const calls = Object.entries(service.methods).map(([key, method]) => [
      key,
      (request: unknown, options: CallOptions = {}): unknown => {
        const invocation = { service: service.name, method, request, options };
        return method.serverStream ? this.#stream(invocation) : this.#single(invocation);
      },
    ]);
    return Object.fromEntries(calls) as Client<S>;
  }

  close(): void {
    this.#connection.close();
  }

  async #single(invocation: Invocation): Promise<unknown> {
    const reply = await new Promise<Uint8Array>((resolve, reject) => {
      this.#start(invocation, { push: resolve, end: (error) => error && reject(error), abort: reject });
    });
    return decodeMessage(invocation.method.response, reply, 'Internal');
  }

  async *#stream(invocation: Invocation): AsyncGenerator<unknown, void> {
    const inbox = new Inbox(this.#connection);
    const call = this.#start(invocation, inbox);
    try {
      yield* inbox.read((bytes) => decodeMessage(invocation.method.response, bytes, 'Internal'));
    } finally {
      call.abort(new DavitError('Canceled', 'the stream was abandoned'));
    }
  }

  #start(invocation: Invocation, outcome: Outcome): ClientCall {
    if (this.#connection.error) throw this.#connection.error;
    if (invocation.options.signal?.aborted) throw abortError(invocation.options.signal);
    const call = new ClientCall(this.#connection, invocation, outcome, this.#forget);
    if (this.#sent.size < this.#maxSent) this.#send(call);
    else this.#waiting.add(call);
    return call;
  }

  #send(call: ClientCall): void {
    const id = this.#nextId;
    this.#nextId += 2;
    call.id = id;
    this.#sent.set(id, call);
    if (id > LAST_ID) this.#connection.close(new Error('its stream ids are used up'));
    else call.send();
  }

  readonly #forget = (call: ClientCall): void => {
    this.#waiting.delete(call);
    if (!this.#sent.delete(call.id) || this.closed) return;
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) this.#send(next);
  };

  // A frame for no call is a late answer to one that was given up.
  #receive(frame: Frame): void {
    const call = this.#sent.get(frame.id);
    try {
      call?.receive(frame);
    } catch (error) {
      call?.abort(error);
    }
  }
}

export async function dialTtrpc(path: string): Promise<TtrpcClient> {
  return new TtrpcClient(await dialUnix(path));
}
