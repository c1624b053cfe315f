import * as eventTypes from '../../../proto/gen/containerd/event-types.ts';
import { type Envelope, EventsService } from '../../../proto/gen/containerd/events.ts';
import * as imageEvents from '../../../proto/gen/containerd/image-events.ts';
import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import type { Codec } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { checkNamespace, isIdentifier, namespaceOf } from '../../services/namespace.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { unpackAny } from './any.ts';
import { compileFilters } from './filters.ts';
import { labelAt } from './labels.ts';
import { relayLifecycleEvents } from './lifecycle-events.ts';
import type { ContainerdParts } from './parts.ts';

/** With the length of a subscriber's backlog, these bound the memory that a stalled one can take. */
const MAX_EVENT_BYTES = 65_536;
const MAX_NAME_LENGTH = 1024;

const CODECS = Object.values({ ...eventTypes, ...imageEvents }) as Codec<unknown>[];

/** Undefined for a type that davit does not know, and for bytes that are not what they claim to be. */
function decoded(event: Any | undefined): unknown {
  try {
    return CODECS.map((codec) => unpackAny(codec, event)).find(Boolean);
  } catch {
    return undefined;
  }
}

/** Filters name fields as the .proto files do, and see only text and booleans. */
function fieldIn(message: unknown, [name, ...rest]: string[]): string | undefined {
  if (name === undefined)
    return typeof message === 'string' || typeof message === 'boolean'
      ? String(message) || undefined
      : undefined;
  const key = name.replace(/_(.)/g, (_match, letter: string) => letter.toUpperCase());
  if (typeof message !== 'object' || !message || !Object.hasOwn(message, key)) return undefined;
  const value = (message as Record<string, unknown>)[key];
  return name === 'labels' ? labelAt(value as Record<string, string>, rest) : fieldIn(value, rest);
}

function fieldOf({ namespace, topic, event }: Envelope, path: string[]): string | undefined {
  return path[0] === 'event' ? fieldIn(decoded(event), path.slice(1)) : fieldIn({ namespace, topic }, path);
}

function checkEvent({ topic, event }: Pick<Envelope, 'topic' | 'event'>): void {
  if (
    topic.length > MAX_NAME_LENGTH ||
    !topic.startsWith('/') ||
    !topic.slice(1).split('/').every(isIdentifier)
  ) {
    const quoted = JSON.stringify(topic.slice(0, 100));
    throw new DavitError('InvalidArgument', `invalid topic ${quoted}; use one like /tasks/exit`);
  }
  if (event && event.typeUrl.length + event.value.length > MAX_EVENT_BYTES)
    throw new DavitError('InvalidArgument', `the event is over ${MAX_EVENT_BYTES} bytes`);
}

export function eventsService(parts: ContainerdParts): Implementation {
  const { events } = parts;
  relayLifecycleEvents(parts);
  return implement(EventsService, {
    publish(request, context) {
      checkEvent(request);
      events.publish(namespaceOf(context), request.topic, request.event);
      return {};
    },
    forward({ envelope }) {
      if (!envelope?.timestamp) throw new DavitError('InvalidArgument', 'the envelope needs a timestamp');
      checkNamespace(envelope.namespace);
      checkEvent(envelope);
      events.envelopes.publish(envelope);
      return {};
    },
    // Across namespaces, as in containerd: a subscriber narrows it with a filter.
    subscribe({ filters }, { signal }) {
      const matches = compileFilters(filters);
      return events.envelopes.subscribe(signal, (envelope) =>
        matches((path) => fieldOf(envelope, path)) ? envelope : undefined,
      );
    },
  });
}
