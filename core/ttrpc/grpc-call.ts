import { once } from 'node:events';
import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { codeOf, codeToNumber, DavitError, messageOf } from '../base/errors.ts';
import { deadlineExceeded, startDeadline } from './deadline.ts';
import { FrameSplitter, frameMessage, unframeMessage } from './grpc-frames.ts';
import { Inbox } from './inbox.ts';
import { type CallContext, decodeMessage, type Route } from './service.ts';

/** An error travels in a header, and clients refuse large ones. */
const MAX_ERROR_BYTES = 4096;
/** A client's own timer may fire, and cancel the call, a little ahead of ours. */
const DEADLINE_SLACK_MS = 20;
const MS_PER_UNIT: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
const RESPONSE = { ':status': 200, 'content-type': 'application/grpc' };

function timeoutOf(headers: IncomingHttpHeaders): number {
  const [, count, unit = ''] = /^(\d+)([HMSmun])$/.exec(String(headers['grpc-timeout'])) ?? [];
  return count ? Number(count) * (MS_PER_UNIT[unit] as number) : Number.POSITIVE_INFINITY;
}

function metadataOf(headers: IncomingHttpHeaders): CallContext['metadata'] {
  return Object.fromEntries(
    Object.entries(headers)
      .filter(([key]) => !key.startsWith(':'))
      .map(([key, value]) => [
        key,
        String(key.endsWith('-bin') ? Buffer.from(String(value), 'base64') : value),
      ]),
  );
}

export function statusOf(error: unknown): OutgoingHttpHeaders {
  const text = Buffer.from(messageOf(error)).toString('utf8', 0, MAX_ERROR_BYTES);
  return { 'grpc-status': codeToNumber(codeOf(error)), 'grpc-message': encodeURI(text) };
}

/** Sends the status after whatever was written, and discards what the caller still sends. */
export function endCall(stream: ServerHttp2Stream, status: OutgoingHttpHeaders): void {
  if (stream.destroyed || stream.closed) return;
  if (stream.headersSent) stream.once('wantTrailers', () => stream.sendTrailers(status)).end();
  else stream.respond({ ...RESPONSE, ...status }, { endStream: true });
  stream.resume();
}

/** One gRPC call on the server, from its headers to its status. */
export class GrpcCall {
  readonly #stream: ServerHttp2Stream;
  readonly #headers: IncomingHttpHeaders;
  readonly #route: Route;
  readonly #inbox: Inbox;
  readonly #controller = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #ended = false;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, route: Route) {
    this.#stream = stream;
    this.#headers = headers;
    this.#route = route;
    this.#inbox = new Inbox({ hold: () => stream.pause(), release: () => stream.resume() });
  }

  /** Runs the handler and sends its answer. Never rejects. */
  async run(): Promise<void> {
    const { method, handle } = this.#route;
    const { signal } = this.#controller;
    this.#watchCaller();
    this.#receive();
    try {
      const requests = this.#requests();
      const request = method.clientStream ? requests : await firstOf(requests);
      const result = handle(request, { signal, metadata: metadataOf(this.#headers) });
      if (!method.serverStream) this.#send((await result) ?? {});
      else {
        for await (const response of result as AsyncIterable<unknown>) {
          if (!this.#send(response)) await once(this.#stream, 'drain', { signal });
        }
      }
      this.#end({ 'grpc-status': 0 });
    } catch (error) {
      this.#end(statusOf(error));
    }
  }

  #watchCaller(): void {
    const { name } = this.#route.method;
    const timeout = timeoutOf(this.#headers);
    const deadline = performance.now() + timeout;
    this.#timer = startDeadline(timeout, name, (error) => this.#abort(error));
    const gone = (): void => {
      if (this.#ended) return;
      const expired = deadline - performance.now() < DEADLINE_SLACK_MS;
      this.#abort(expired ? deadlineExceeded(name) : new DavitError('Canceled', 'the caller gave up'));
    };
    // A reset stream emits 'end' too, but 'aborted' first.
    this.#stream.on('aborted', gone).on('close', gone);
  }

  #receive(): void {
    const frames = new FrameSplitter();
    this.#stream.on('data', (chunk: Buffer) => {
      try {
        if (!this.#ended) for (const frame of frames.split(chunk)) this.#inbox.push(frame);
      } catch (error) {
        this.#abort(error);
      }
    });
    this.#stream.on('end', () =>
      this.#inbox.end(
        frames.midFrame ? new DavitError('InvalidArgument', 'a message is cut short') : undefined,
      ),
    );
  }

  async *#requests(): AsyncGenerator<unknown> {
    const encoding = this.#headers['grpc-encoding']?.toString();
    for await (const message of this.#inbox.read((frame) => unframeMessage(frame, encoding))) {
      yield decodeMessage(this.#route.method.request, message, 'InvalidArgument');
    }
  }

  /** False if the caller has yet to read what was sent. */
  #send(response: unknown): boolean {
    this.#controller.signal.throwIfAborted();
    const frame = frameMessage(this.#route.method.response.encode(response));
    if (!this.#stream.headersSent) this.#stream.respond(RESPONSE, { waitForTrailers: true });
    return this.#stream.write(frame);
  }

  #abort(error: unknown): void {
    if (this.#ended) return;
    this.#end(statusOf(error), error);
    this.#controller.abort(error);
  }

  #end(status: OutgoingHttpHeaders, error?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#timer);
    const { name, clientStream } = this.#route.method;
    this.#inbox.abort(error ?? (clientStream ? new DavitError('Canceled', `${name} has ended`) : undefined));
    endCall(this.#stream, status);
  }
}

async function firstOf(requests: AsyncIterable<unknown>): Promise<unknown> {
  for await (const request of requests) return request;
  throw new DavitError('InvalidArgument', 'the call carried no request');
}
