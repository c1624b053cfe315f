// The node's CPU and memory that come with devices.
import { formatQuantity, parseQuantity } from 'davit/sdk';
import type { Quantity } from '../api.ts';
import { containersOf, type HeldClaim, type HeldDevice } from './reservation.ts';

const ONE = 1_000_000_000n;

type Amounts = Map<string, bigint>;

interface Footprint {
  name: string;
  containers: string[];
  mapped: Amounts;
  perPod: Amounts;
  perContainer: Amounts;
}

function add(amounts: Amounts, resource: string, amount: bigint): void {
  amounts.set(resource, (amounts.get(resource) ?? 0n) + amount);
}

function format(resource: string, amount = 0n): string {
  return formatQuantity(amount, resource === 'cpu' ? 'decimal' : 'binary');
}

/** A device that is not shared is consumed whole. */
function consumed({ driver, consumedCapacity, capacity }: HeldDevice, key: string): bigint {
  const qualified = (name: string): string => (name.includes('/') ? name : `${driver}/${name}`);
  const find = <T>(table: Record<string, T> = {}): T | undefined =>
    Object.entries(table).find(([name]) => qualified(name) === qualified(key))?.[1];
  return parseQuantity(find(consumedCapacity) ?? find(capacity)?.value ?? 0);
}

function footprintOf(claim: HeldClaim): Footprint {
  const [mapped, perPod, perContainer] = [new Map(), new Map(), new Map()];
  // Admin access only watches a device; whoever uses it pays.
  for (const device of claim.devices.filter(({ adminAccess }) => !adminAccess)) {
    for (const [resource, { mapping, overhead }] of Object.entries(device.nodeAllocatableResources ?? {})) {
      if (mapping?.capacityKey) {
        const multiplier = parseQuantity(mapping.capacityMultiplier ?? 1);
        add(mapped, resource, (consumed(device, mapping.capacityKey) * multiplier) / ONE);
      } else if (mapping) add(mapped, resource, parseQuantity(mapping.deviceMultiplier ?? 1));
      if (!overhead) continue;
      add(perPod, resource, parseQuantity(overhead.perPod ?? 0));
      add(perContainer, resource, parseQuantity(overhead.perContainer ?? 0));
    }
  }
  return { name: claim.name, containers: containersOf(claim), mapped, perPod, perContainer };
}

/** One for each claim, though a pod may name a claim twice. */
function footprintsOf(claims: HeldClaim[]): Footprint[] {
  const merged = new Map<string, HeldClaim>();
  for (const claim of claims) {
    merged.set(claim.name, { ...claim, users: [...(merged.get(claim.name)?.users ?? []), ...claim.users] });
  }
  return [...merged.values()].map(footprintOf).filter(({ mapped, perPod }) => mapped.size + perPod.size > 0);
}

function totalOf(claims: HeldClaim[]): Amounts {
  const total: Amounts = new Map();
  for (const { mapped, perPod, perContainer, containers } of footprintsOf(claims)) {
    for (const [resource, amount] of [...mapped, ...perPod]) add(total, resource, amount);
    for (const [resource, amount] of perContainer) add(total, resource, amount * BigInt(containers.length));
  }
  return total;
}

/** Such a claim's devices are the node's CPU or memory, which two pods cannot both own. */
export function mapsNodeResources(claim: HeldClaim): boolean {
  return footprintOf(claim).mapped.size > 0;
}

/** Why the claims do not fit in what is free, if they do not. */
export function shortage(claims: HeldClaim[], free: Record<string, Quantity>): string | undefined {
  for (const [resource, amount] of totalOf(claims)) {
    const left = free[resource];
    if (left === undefined || amount <= parseQuantity(left)) continue;
    return `Insufficient ${resource}: the pod's devices take ${format(resource, amount)}, and ${left} is free`;
  }
  return undefined;
}

export function nodeAllocatable(claims: HeldClaim[]): { cpu: string; memory: string } {
  const total = totalOf(claims);
  return { cpu: format('cpu', total.get('cpu')), memory: format('memory', total.get('memory')) };
}

/** The pod's `status.nodeAllocatableResourceClaimStatuses`. */
export function nodeAllocatableStatuses(claims: HeldClaim[]): object[] {
  return footprintsOf(claims).map(({ name, containers, mapped, perPod, perContainer }) => {
    const mapping = [...mapped].map(([name, amount]) => ({ name, quantity: format(name, amount) }));
    const overhead = [...perPod].map(([name, amount]) => ({
      name,
      perPod: format(name, amount),
      perContainer: format(name, perContainer.get(name)),
    }));
    return {
      resourceClaimName: name,
      containers,
      ...(mapping.length > 0 && { mapping }),
      ...(overhead.length > 0 && { overhead }),
    };
  });
}
