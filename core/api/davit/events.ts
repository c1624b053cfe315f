import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { nowNanos } from '../../base/time.ts';
import type { LifecycleEvent } from '../../lifecycle/context.ts';

/** Undefined for an event of another namespace. */
export function describeEvent(event: LifecycleEvent, namespace: string): Init<api.Event> | undefined {
  const [pod, container] = event.subject === 'pod' ? [event.pod] : [event.container.pod, event.container];
  if (pod.namespace !== namespace) return undefined;
  const { subject, action } = event;
  const { id, name } = container ?? pod;
  const exit = action === 'exit' ? container?.record.exit : undefined;
  return { time: nowNanos(), subject, action, id, name, podId: pod.id, exit };
}
