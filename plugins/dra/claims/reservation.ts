// What a pod holds. It is stored, so fields may be added but not changed.
import type { Device, DeviceRequestAllocationResult, ObjectMeta } from '../api.ts';

/** An allocated device as it was then: its slice may change or go while a pod still uses it. */
export interface HeldDevice
  extends DeviceRequestAllocationResult,
    Pick<Device, 'attributes' | 'capacity' | 'nodeAllocatableResources'> {
  cdiNames: string[];
}

export interface HeldClaim {
  /** The name in the pod's `resourceClaims`. */
  podClaimName: string;
  name: string;
  uid: string;
  isFromTemplate: boolean;
  /** The containers that name the claim, each for one request or for all. */
  users: { container: string; request?: string }[];
  devices: HeldDevice[];
}

export interface PodIdentity {
  uid: string;
  name: string;
  namespace: string;
}

export interface Reservation {
  /** Its name is the pod's uid. */
  metadata: ObjectMeta;
  pod: PodIdentity;
  claims: HeldClaim[];
}

export type DeviceId = Pick<DeviceRequestAllocationResult, 'driver' | 'pool' | 'device' | 'shareID'>;

export function nameOf({ driver, pool, device }: DeviceId): string {
  return `${driver}/${pool}/${device}`;
}

export function isSameShare(one: DeviceId, other: DeviceId): boolean {
  return nameOf(one) === nameOf(other) && one.shareID === other.shareID;
}

/** The request's name without its subrequest. */
export function requestOf({ request }: HeldDevice): string {
  return request.split('/')[0] ?? request;
}

export function devicesFor(container: string, { users, devices }: HeldClaim): HeldDevice[] {
  const uses = users.filter((user) => user.container === container);
  return devices.filter((device) => uses.some(({ request }) => !request || request === requestOf(device)));
}

export function containersOf({ users }: HeldClaim): string[] {
  return [...new Set(users.map(({ container }) => container))];
}
