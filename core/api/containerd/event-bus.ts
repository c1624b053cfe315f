import type { Envelope } from '../../../proto/gen/containerd/events.ts';
import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import { Broadcast } from '../../base/broadcast.ts';
import { nowNanos } from '../../base/time.ts';
import { timestampOf } from '../../services/timestamp.ts';

/** Carries events to the subscribers of containerd's Events service. */
export class EventBus {
  readonly envelopes: Broadcast<Envelope> = new Broadcast();

  /** Never waits and never throws. Make `event` with `packAny`. */
  publish(namespace: string, topic: string, event: Any | undefined): void {
    this.envelopes.publish({ timestamp: timestampOf(nowNanos()), namespace, topic, event });
  }
}
