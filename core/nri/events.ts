import { Event } from '../../proto/gen/nri.ts';

/** Every event a plugin can subscribe to, under the name of the call that delivers it. */
export const EVENTS = {
  runPodSandbox: Event.RUN_POD_SANDBOX,
  stopPodSandbox: Event.STOP_POD_SANDBOX,
  removePodSandbox: Event.REMOVE_POD_SANDBOX,
  createContainer: Event.CREATE_CONTAINER,
  postCreateContainer: Event.POST_CREATE_CONTAINER,
  startContainer: Event.START_CONTAINER,
  postStartContainer: Event.POST_START_CONTAINER,
  updateContainer: Event.UPDATE_CONTAINER,
  postUpdateContainer: Event.POST_UPDATE_CONTAINER,
  stopContainer: Event.STOP_CONTAINER,
  removeContainer: Event.REMOVE_CONTAINER,
  updatePodSandbox: Event.UPDATE_POD_SANDBOX,
  postUpdatePodSandbox: Event.POST_UPDATE_POD_SANDBOX,
  validateContainerAdjustment: Event.VALIDATE_CONTAINER_ADJUSTMENT,
} as const;

export type EventName = keyof typeof EVENTS;

export const EVENT_NAMES = Object.keys(EVENTS) as EventName[];

/** The events that travelled through StateChange before NRI 0.12. */
export const STATE_CHANGES = [
  'runPodSandbox',
  'stopPodSandbox',
  'removePodSandbox',
  'postCreateContainer',
  'startContainer',
  'postStartContainer',
  'postUpdateContainer',
  'removeContainer',
  'postUpdatePodSandbox',
] as const satisfies EventName[];

export type StateChangeName = (typeof STATE_CHANGES)[number];

export function maskOf(...events: EventName[]): number {
  return events.reduce((mask, event) => mask | (1 << (EVENTS[event] - 1)), 0);
}

export const ALL_EVENTS: number = maskOf(...EVENT_NAMES);

/** The events in a mask. As on the wire, zero means all of them. */
export function eventsOf(mask: number): EventName[] {
  return EVENT_NAMES.filter((event) => mask === 0 || mask & maskOf(event));
}
