// A claim's `status.devices`.
import { isDeepStrictEqual } from 'node:util';
import { queryPlugin } from 'davit/sdk';
import type { AllocatedDeviceStatus, Condition, NetworkDeviceData, ResourceClaimStatus } from '../api.ts';
import type { Store } from '../objects/store.ts';
import { timestamp } from '../objects/write.ts';
import { type HeldDevice, isSameShare, nameOf, type Reservation } from './reservation.ts';

// A type of our own, which leaves `Ready` and the rest to the driver.
const INJECTED = 'davit.dev/Injected';

function injected(isInjected: boolean): Condition {
  const [status, reason] = isInjected
    ? (['True', 'ContainerStarted'] as const)
    : (['False', 'Allocated'] as const);
  return { type: INJECTED, status, reason, lastTransitionTime: timestamp() };
}

/** With an entry for each allocated device. */
export function withDeviceStatuses(status: ResourceClaimStatus): ResourceClaimStatus {
  const devices = [...(status.devices ?? [])];
  for (const { driver, pool, device, shareID } of status.allocation?.devices.results ?? []) {
    const entry = { driver, pool, device, shareID, conditions: [injected(false)] };
    if (!devices.some((other) => isSameShare(other, entry))) devices.push(entry);
  }
  return { ...status, devices };
}

/** Why the pod may not start yet, if a driver has still to report a device as bound. */
export function unboundReason(store: Store, { pod, claims }: Reservation): string | undefined {
  for (const { name, devices } of claims) {
    const statuses = store.get('ResourceClaim', name, pod.namespace)?.status?.devices;
    for (const device of devices) {
      const { conditions = [] } = statuses?.find((status) => isSameShare(status, device)) ?? {};
      const holds = (type: string): boolean =>
        conditions.some((it) => it.type === type && it.status === 'True');
      if (holds(INJECTED)) continue;
      const failure = device.bindingFailureConditions?.find(holds);
      if (failure) return `device ${nameOf(device)} failed to bind: ${failure}`;
      const awaited = device.bindingConditions?.find((type) => !holds(type));
      if (awaited) return `device ${nameOf(device)} waits for the binding condition ${awaited}`;
    }
  }
  return undefined;
}

/** Of each device, the first link that its CDI spec names and that is now in the pod. */
export async function networkDataOf(
  uid: string,
  devices: HeldDevice[],
  signal: AbortSignal,
): Promise<Map<HeldDevice, NetworkDeviceData>> {
  const found = new Map<HeldDevice, NetworkDeviceData>();
  const names = devices.flatMap(({ cdiNames }) => cdiNames);
  if (names.length === 0) return found;
  const wanted = await queryPlugin<Record<string, string[]>>('cdi', 'links', { input: names, signal });
  if (Object.values(wanted).flat().length === 0) return found;
  type Link = Required<NetworkDeviceData> & { hostName: string };
  const links = await queryPlugin<Link[]>('netdev', 'links', { input: uid, signal });
  for (const device of devices) {
    const [link] = device.cdiNames
      .flatMap((name) => wanted[name] ?? [])
      .flatMap((name) => links.filter(({ hostName }) => hostName === name));
    if (!link) continue;
    const { interfaceName, ips, hardwareAddress } = link;
    found.set(device, { interfaceName, ips, hardwareAddress });
  }
  return found;
}

/** Notes that a container has these devices. Call it in a transaction. */
export function markInjected(
  store: Store,
  { pod, claims }: Reservation,
  given: HeldDevice[],
  network: Map<HeldDevice, NetworkDeviceData>,
): void {
  for (const held of claims) {
    const claim = store.get('ResourceClaim', held.name, pod.namespace);
    if (!claim?.status?.reservedFor?.some(({ uid }) => uid === pod.uid)) continue;
    const devices = withDeviceStatuses(claim.status).devices?.map((entry): AllocatedDeviceStatus => {
      const device = held.devices.find((it) => given.includes(it) && isSameShare(it, entry));
      if (!device) return entry;
      const before = entry.conditions ?? [];
      const conditions = before.some(({ type, status }) => type === INJECTED && status === 'True')
        ? before
        : [...before.filter(({ type }) => type !== INJECTED), injected(true)];
      return { ...entry, conditions, ...(network.has(device) && { networkData: network.get(device) }) };
    });
    if (isDeepStrictEqual(devices, claim.status.devices)) continue;
    store.put('ResourceClaim', { ...claim, status: { ...claim.status, devices } });
  }
}
