// When NoExecute taints end a pod. All of it follows from stored objects, so a restart changes no deadline.
import { ruleSelects, tolerates } from '../allocator/taints.ts';
import type { Device, DeviceTaint, DeviceTaintRule, DeviceToleration, ResourceSlice } from '../api.ts';
import { idIn, newest } from '../objects/inventory.ts';
import { type HeldClaim, nameOf } from './reservation.ts';

export interface Eviction {
  /** In milliseconds since 1970. */
  time: number;
  reason: string;
}

export function devicesById(slices: ResourceSlice[]): Map<string, Device> {
  return new Map(
    newest(slices).flatMap((slice) => (slice.spec.devices ?? []).map((it) => [idIn(slice, it), it] as const)),
  );
}

/** The shortest toleration counts, unless one has no limit. */
function deadlineOf(taint: DeviceTaint, tolerations: DeviceToleration[] = []): number {
  const limits = tolerations
    .filter((it) => tolerates(it, taint))
    .map((it) => Number(it.tolerationSeconds ?? Infinity));
  if (limits.length === 0) return 0;
  if (limits.includes(Infinity)) return Infinity;
  return (Date.parse(taint.timeAdded ?? '') || 0) + Math.max(0, Math.min(...limits)) * 1000;
}

export function firstEviction(
  claims: HeldClaim[],
  offered: Map<string, Device>,
  rules: DeviceTaintRule[],
): Eviction | undefined {
  let first: Eviction | undefined;
  for (const { name, devices } of claims) {
    for (const device of devices) {
      const fromRules = rules.filter((rule) => ruleSelects(rule, device)).map(({ spec }) => spec.taint);
      for (const taint of [...(offered.get(nameOf(device))?.taints ?? []), ...fromRules]) {
        const time = taint.effect === 'NoExecute' ? deadlineOf(taint, device.tolerations) : Infinity;
        if (time >= (first?.time ?? Infinity)) continue;
        const reason = `device ${nameOf(device)} of ResourceClaim ${name} has the NoExecute taint ${taint.key}`;
        first = { time, reason };
      }
    }
  }
  return first;
}
