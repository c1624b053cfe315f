import { StreamInit, StreamingService } from '../../../../proto/gen/containerd/streaming.ts';
import type { Any } from '../../../../proto/gen/google/protobuf/any.ts';
import { Empty } from '../../../../proto/gen/google/protobuf/empty.ts';
import { Channel } from '../../../base/channel.ts';
import { DavitError } from '../../../base/errors.ts';
import { namespaceOf } from '../../../services/namespace.ts';
import { type Implementation, implement } from '../../../ttrpc/service.ts';
import { packAny, unpackAny } from '../any.ts';
import type { ContainerdParts } from '../parts.ts';

/** A stream that a client has opened for a transfer to use. */
export interface Stream {
  /** Goes at the client's pace. Never rejects. */
  send(message: Any): Promise<void>;
  /** Undefined once the client has stopped sending. */
  receive(): Promise<Any | undefined>;
  close(): void;
}

/** For each daemon, its open streams by namespace and id. */
const openStreams = new WeakMap<ContainerdParts, Map<string, Stream>>();

export function findStream(parts: ContainerdParts, namespace: string, id: string): Stream {
  const stream = openStreams.get(parts)?.get(`${namespace}/${id}`);
  if (stream) return stream;
  throw new DavitError('NotFound', `no stream ${JSON.stringify(id)} is open; open it before the transfer`);
}

export function streamingService(parts: ContainerdParts): Implementation {
  const open = new Map<string, Stream>();
  openStreams.set(parts, open);
  return implement(StreamingService, {
    async *stream(requests, context) {
      const incoming = requests[Symbol.asyncIterator]();
      const receive = async (): Promise<Any | undefined> => (await incoming.next()).value;
      const id = unpackAny(StreamInit, await receive())?.id;
      if (!id)
        throw new DavitError('InvalidArgument', 'a stream must start with a StreamInit that has an id');
      const key = `${namespaceOf(context)}/${id}`;
      if (open.has(key))
        throw new DavitError('AlreadyExists', `stream ${JSON.stringify(id)} is open already`);
      context.signal.throwIfAborted();
      const outgoing = new Channel<Any>();
      const stream: Stream = {
        send: (message) => outgoing.send(message),
        receive,
        close() {
          if (open.get(key) === stream) open.delete(key);
          outgoing.end();
        },
      };
      open.set(key, stream);
      context.signal.addEventListener('abort', stream.close);
      void outgoing.send(packAny(Empty, {}));
      yield* outgoing;
    },
  });
}
