// What can be allocated now: the applied objects and the host's CDI devices, with no device offered twice.
import { type DavitError, queryPlugin } from 'davit/sdk';
import type { Device, DeviceClass, DeviceTaintRule, ResourceClaim, ResourceSlice } from '../api.ts';
import { type CdiKind, NameOwners, namesOfDevice } from './cdi-names.ts';
import { hostClass, hostSlices } from './host-devices.ts';
import type { Store } from './store.ts';

export interface Inventory {
  classes: DeviceClass[];
  slices: ResourceSlice[];
  taintRules: DeviceTaintRule[];
  /** Why a device is left out of `slices`, by `DRIVER/POOL/DEVICE`. */
  withheld: Map<string, string>;
  cdiNamesOf(driver: string, pool: string, device: string): string[];
}

interface Known {
  cdi: CdiKind[];
  host: { classes: DeviceClass[]; slices: ResourceSlice[] };
  last?: { sources: object[]; withheldText: string; inventory: Inventory };
}

const known = new WeakMap<Store, Known>();
const knownOf = (store: Store): Known => known.get(store) ?? { cdi: [], host: { classes: [], slices: [] } };

export const deviceId = (driver: string, pool: string, device: string): string =>
  `${driver}/${pool}/${device}`;
export const idIn = ({ spec }: ResourceSlice, { name }: Device): string =>
  deviceId(spec.driver, spec.pool.name, name);
export const idsOf = ({ status }: ResourceClaim): string[] =>
  (status?.allocation?.devices?.results ?? []).map(({ driver, pool, device }) =>
    deviceId(driver, pool, device),
  );

/** The slices of each pool's newest generation. */
export function newest(slices: ResourceSlice[]): ResourceSlice[] {
  const poolOf = ({ spec }: ResourceSlice): string => `${spec.driver}/${spec.pool.name}`;
  const generationOf = ({ spec }: ResourceSlice): number => spec.pool.generation ?? 0;
  const generations = new Map<string, number>();
  for (const slice of slices)
    generations.set(poolOf(slice), Math.max(generations.get(poolOf(slice)) ?? 0, generationOf(slice)));
  return slices.filter((slice) => generationOf(slice) === generations.get(poolOf(slice)));
}

function namesById(slices: ResourceSlice[]): Map<string, string[]> {
  const names = new Map<string, string[]>();
  for (const slice of slices) {
    for (const device of slice.spec.devices ?? [])
      names.set(idIn(slice, device), namesOfDevice(slice.spec.driver, device));
  }
  return names;
}

/** The CDI names of allocated devices, including those that they had under an earlier slice. */
function heldNames(store: Store, claim: ResourceClaim, names: Map<string, string[]>): [string, string[]][] {
  const earlier = store.get('HeldNames', claim.metadata.uid ?? '')?.devices;
  return idsOf(claim).map((id) => [id, [...new Set([...(earlier?.[id] ?? []), ...(names.get(id) ?? [])])]]);
}

/** Call it in the transaction that changes or deletes a slice, first: containers keep what they were given. */
export function rememberHeldNames(store: Store): void {
  const names = namesById(newest(store.list('ResourceSlice')));
  const records = store
    .list('ResourceClaim')
    .filter((claim) => claim.status?.allocation)
    .map((claim) => ({
      metadata: { name: claim.metadata.uid ?? '' },
      devices: Object.fromEntries(heldNames(store, claim, names)),
    }));
  for (const { metadata } of store.list('HeldNames')) store.delete('HeldNames', metadata.name);
  for (const record of records) store.put('HeldNames', record);
}

function withheldDevices(
  store: Store,
  names: Map<string, string[]>,
  applied: Set<string>,
): Map<string, string> {
  const { cdi } = knownOf(store);
  const held = store.list('ResourceClaim').flatMap((claim) => heldNames(store, claim, names));
  const heldIds = new Set(held.map(([id]) => id));
  const holders = new NameOwners(cdi);
  for (const [id, list] of held) holders.add(id, list);
  const offered = new NameOwners(cdi);
  const withheld = new Map<string, string>();
  // Of a device's names, an applied one wins, and a kind's `all` comes last.
  const rank = ([id, list]: [string, string[]]): number =>
    applied.has(id) ? 0 : list[0]?.endsWith('=all') ? 2 : 1;
  for (const [id, list] of [...names].sort((a, b) => rank(a) - rank(b))) {
    const rival = holders.rivalOf(id, list) ?? (applied.has(id) ? undefined : offered.rivalOf(id, list));
    // An allocated device stays, so that its taints and counters still count.
    if (rival && !heldIds.has(id)) withheld.set(id, `it overlaps ${rival}`);
    else offered.add(id, list);
  }
  return withheld;
}

/** As `currentInventory`, with the CDI devices that it last saw. For use inside a transaction. */
export function inventoryNow(store: Store): Inventory {
  const state = knownOf(store);
  const { host, last } = state;
  const [classes, slices] = [store.list('DeviceClass'), store.list('ResourceSlice')];
  const taintRules = store.list('DeviceTaintRule');
  const applied = namesById(newest(slices));
  const names = new Map([...namesById(host.slices), ...applied]);
  const withheld = withheldDevices(store, names, new Set(applied.keys()));
  const sources = [...classes, ...slices, ...taintRules];
  const withheldText = JSON.stringify([...withheld]);
  const isSame =
    last?.sources.length === sources.length && sources.every((it, at) => it === last.sources[at]);
  if (last && isSame && last.withheldText === withheldText) return last.inventory;

  const offeredOf = (slice: ResourceSlice): ResourceSlice => {
    const devices = slice.spec.devices?.filter((device) => !withheld.has(idIn(slice, device)));
    return devices?.length === slice.spec.devices?.length
      ? slice
      : { ...slice, spec: { ...slice.spec, devices } };
  };
  const inventory: Inventory = {
    classes: [...classes, ...host.classes.filter(({ metadata }) => !store.get('DeviceClass', metadata.name))],
    slices: [...slices, ...host.slices].map(offeredOf),
    taintRules,
    withheld,
    cdiNamesOf: (driver, pool, device) =>
      names.get(deviceId(driver, pool, device)) ?? [`${driver}/device=${device}`],
  };
  known.set(store, { ...state, last: { sources, withheldText, inventory } });
  return inventory;
}

export function setCdiKinds(store: Store, cdi: CdiKind[]): void {
  if (JSON.stringify(cdi) === JSON.stringify(knownOf(store).cdi)) return;
  known.set(store, { cdi, host: { classes: cdi.map(hostClass), slices: cdi.flatMap(hostSlices) } });
}

export const cdiKindsOf = (store: Store): CdiKind[] => knownOf(store).cdi;
/** With their withheld devices. */
export const hostSlicesOf = (store: Store): ResourceSlice[] => knownOf(store).host.slices;

/** Asks the cdi plugin first. The result is the same object for as long as nothing in it changes. */
export async function currentInventory(store: Store, signal?: AbortSignal): Promise<Inventory> {
  const { kinds } = await queryPlugin<{ kinds: CdiKind[] }>('cdi', 'devices', { signal }).catch(
    (error: DavitError) => {
      // With the cdi plugin absent or disabled, the applied slices are all there is.
      if (error.code === 'NotFound' || error.code === 'FailedPrecondition') return { kinds: [] };
      throw error;
    },
  );
  setCdiKinds(store, kinds);
  return inventoryNow(store);
}
