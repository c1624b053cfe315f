import type {
  DeviceClass,
  DeviceTaintRule,
  ObjectMeta,
  ResourceClaim,
  ResourceClaimTemplate,
  ResourceSlice,
} from '../api.ts';
import type { Reservation } from '../claims/reservation.ts';

export interface ResourceQuota {
  metadata: ObjectMeta;
  spec: { hard: Record<string, string | number> };
  status?: { hard: Record<string, string>; used: Record<string, string> };
}

/** The CDI names that a claim's devices had before their slice was changed or deleted. Named by its uid. */
export interface HeldNames {
  metadata: ObjectMeta;
  /** By `DRIVER/POOL/DEVICE`. */
  devices: Record<string, string[]>;
}

/** What the store holds. Each has `metadata.name`, and may have `metadata.namespace`. */
export interface Kinds {
  DeviceClass: DeviceClass;
  ResourceSlice: ResourceSlice;
  ResourceClaim: ResourceClaim;
  ResourceClaimTemplate: ResourceClaimTemplate;
  DeviceTaintRule: DeviceTaintRule;
  ResourceQuota: ResourceQuota;
  Namespace: { metadata: ObjectMeta };
  HeldNames: HeldNames;
  Reservation: Reservation;
}
