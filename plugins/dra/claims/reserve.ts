// Giving claims to a pod and taking them back. Each runs within one transaction.
import { hostname } from 'node:os';
import { DavitError } from 'davit/sdk';
import { allocate } from '../allocator/index.ts';
import type { AllocationResult, ResourceClaim, ResourceSlice } from '../api.ts';
import { checkAdminAccess } from '../objects/admission.ts';
import { type Inventory, inventoryNow } from '../objects/inventory.ts';
import type { Store } from '../objects/store.ts';
import { timestamp } from '../objects/write.ts';
import { withDeviceStatuses } from './device-status.ts';
import { mapsNodeResources, shortage } from './node-resources.ts';
import { claimsOf, type NamedClaim, ownerOf, type ReserveInput } from './pod-claims.ts';
import { type HeldClaim, type HeldDevice, nameOf, type Reservation } from './reservation.ts';
import { devicesById, firstEviction } from './taints.ts';

const MAX_USERS = 256;

function refuse(reason: string): never {
  throw new DavitError('FailedPrecondition', reason);
}

function thisNode(): { name: string; labels: Record<string, string> } {
  const name = hostname().toLowerCase();
  const arch = process.arch === 'x64' ? 'amd64' : process.arch;
  const labels = { 'kubernetes.io/hostname': name, 'kubernetes.io/os': 'linux', 'kubernetes.io/arch': arch };
  return { name, labels };
}

/** A slice copied from a cluster still names that cluster's node. */
function elsewhere(slices: ResourceSlice[]): string {
  const { name } = thisNode();
  const other = slices.find(({ spec }) => spec.nodeName && spec.nodeName !== name);
  return other
    ? `; slice ${other.metadata.name} is for the node ${other.spec.nodeName}, and this is ${name}`
    : '';
}

/** For the claims that have no allocation, by name. */
function allocateAll(store: Store, inventory: Inventory, named: NamedClaim[]): Map<string, AllocationResult> {
  const claims = [...new Set(named.map(({ claim }) => claim))].filter(({ status }) => !status?.allocation);
  if (claims.length === 0) return new Map();
  const { classes, slices, taintRules } = inventory;
  const allocated = store.list('ResourceClaim').filter(({ status }) => status?.allocation);
  const outcome = allocate({ node: thisNode(), classes, slices, taintRules, allocated, claims });
  if ('unfit' in outcome) refuse(outcome.unfit + elsewhere(slices));
  const allocationTimestamp = timestamp();
  return new Map(
    outcome.results.map((result, at) => [
      claims[at]?.metadata.name ?? '',
      { ...result, allocationTimestamp },
    ]),
  );
}

function heldDevices(inventory: Inventory, allocation?: AllocationResult): HeldDevice[] {
  const devices = devicesById(inventory.slices);
  return (allocation?.devices.results ?? []).map((result) => {
    const { attributes, capacity, nodeAllocatableResources } = devices.get(nameOf(result)) ?? {};
    const cdiNames = inventory.cdiNamesOf(result.driver, result.pool, result.device);
    return { ...result, attributes, capacity, nodeAllocatableResources, cdiNames };
  });
}

/** The devices of a claim that other pods use, as they have them. */
function sharedDevices(store: Store, { metadata, status }: ResourceClaim): HeldDevice[] | undefined {
  const users = status?.reservedFor ?? [];
  const [first] = users;
  const held = first && store.get('Reservation', first.uid)?.claims.find(({ uid }) => uid === metadata.uid);
  if (!held) return undefined;
  if (users.length >= MAX_USERS)
    refuse(`ResourceClaim ${held.name} has ${MAX_USERS} pods, which is the most`);
  if (mapsNodeResources(held))
    refuse(`ResourceClaim ${held.name} gives node resources to the pod ${first.name}, and cannot be shared`);
  return held.devices;
}

/** Throws why the pod must wait, having written nothing but the claims from its templates. */
export function reserve(store: Store, { pod, free }: ReserveInput): Reservation {
  const { uid, name, namespace } = pod.metadata;
  const earlier = store.get('Reservation', uid);
  if (earlier) return earlier;
  const named = claimsOf(store, pod);
  const deleted = named.find(({ claim }) => claim.metadata.deletionTimestamp);
  if (deleted) refuse(`ResourceClaim ${deleted.claim.metadata.name} is being deleted`);
  // The namespace may have withdrawn its consent since.
  for (const { claim } of named) checkAdminAccess(store, namespace, claim.spec);
  const inventory = inventoryNow(store);
  const fresh = allocateAll(store, inventory, named);
  const allocationOf = ({ metadata, status }: ResourceClaim): AllocationResult | undefined =>
    status?.allocation ?? fresh.get(metadata.name);
  const claims = named.map(
    ({ claim, ...use }): HeldClaim => ({
      ...use,
      name: claim.metadata.name,
      uid: claim.metadata.uid ?? '',
      devices: sharedDevices(store, claim) ?? heldDevices(inventory, allocationOf(claim)),
    }),
  );
  const eviction = firstEviction(claims, devicesById(inventory.slices), inventory.taintRules);
  if (eviction && eviction.time <= Date.now()) refuse(eviction.reason);
  const lack = shortage(claims, free);
  if (lack) refuse(lack);

  for (const { claim } of named) {
    const reservedFor = [...(claim.status?.reservedFor ?? []), { resource: 'pods', name, uid }];
    const status = { ...claim.status, allocation: allocationOf(claim), reservedFor };
    store.put('ResourceClaim', { ...claim, status: withDeviceStatuses(status) });
  }
  const reservation = { metadata: { name: uid }, pod: { uid, name, namespace }, claims };
  store.put('Reservation', reservation);
  return store.get('Reservation', uid) ?? reservation;
}

/** A claim loses its devices with its last user. One from a template, or a deleted one, then goes. */
export function release(store: Store, uid: string): void {
  for (const claim of store.list('ResourceClaim')) {
    const users = claim.status?.reservedFor ?? [];
    const reservedFor = users.filter((user) => user.uid !== uid);
    if (ownerOf(claim)?.uid === uid || (claim.metadata.deletionTimestamp && reservedFor.length === 0))
      store.delete('ResourceClaim', claim.metadata.name, claim.metadata.namespace);
    else if (reservedFor.length < users.length) {
      const status = reservedFor.length > 0 ? { ...claim.status, reservedFor } : {};
      store.put('ResourceClaim', { ...claim, status });
    } else continue;
    const id = claim.metadata.uid ?? '';
    if (reservedFor.length === 0 && store.get('HeldNames', id)) store.delete('HeldNames', id);
  }
  if (store.get('Reservation', uid)) store.delete('Reservation', uid);
}
