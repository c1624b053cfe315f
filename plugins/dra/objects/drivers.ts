// The queries behind `davit dra`: a driver writes its own slices and its own entries of a claim's status.
import { isIP } from 'node:net';
import { DavitError } from 'davit/sdk';
import type { AllocatedDeviceStatus, ResourceClaim, ResourceSlice } from '../api.ts';
import { checkObject, checkShape } from './check.ts';
import { fieldsOf, withoutNulls } from './convert.ts';
import { currentInventory, deviceId } from './inventory.ts';
import { checkDataSize, distinct, each, refuse } from './rules.ts';
import { STATUS_SCHEMA } from './schemas.ts';
import { anyObject, driverName, list, record, subdomain } from './shapes.ts';
import type { Store } from './store.ts';
import { checkOverlap, deleteSlice, timestamp, writeObject } from './write.ts';

const OBJECTS = record({ driver: driverName, objects: list(anyObject, 1024) }, 'driver', 'objects');
const NAMES = record({ driver: driverName, names: list(subdomain, 1024) }, 'driver', 'names');

interface Input {
  driver: string;
  objects: unknown[];
  names: string[];
}
type StatusUpdate = Pick<ResourceClaim, 'metadata'> & { status: { devices: AllocatedDeviceStatus[] } };

function assertOwn(what: string, owner: string | undefined, driver: string): void {
  if (owner !== undefined && owner !== driver)
    throw new DavitError('PermissionDenied', `${what} belongs to the driver ${owner}, not to ${driver}`);
}

function about(object: unknown, cause: unknown): never {
  const { code = 'Internal', message } = cause as DavitError;
  const { name } = fieldsOf(fieldsOf(object).metadata);
  throw new DavitError(code, `${typeof name === 'string' ? name : 'an object'}: ${message}`, { cause });
}

function forObject<T>(object: unknown, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    return about(object, cause);
  }
}

async function checkedSlice(object: unknown): Promise<ResourceSlice> {
  if (fieldsOf(object).kind !== 'ResourceSlice') refuse('kind', 'must be ResourceSlice');
  const slice = await checkObject('ResourceSlice', object);
  delete slice.metadata.namespace;
  return slice;
}

/** All or nothing, so that a pool moves to its next generation at once. */
export async function publish(store: Store, input: unknown, signal?: AbortSignal): Promise<string[]> {
  const { driver, objects } = await checkShape<Input>(OBJECTS, input);
  const slices = await Promise.all(objects.map((it) => checkedSlice(it).catch((cause) => about(it, cause))));
  await currentInventory(store, signal);
  return store.transaction(() => {
    const lines = slices.map((slice) => {
      const { name } = slice.metadata;
      for (const version of [slice, store.get('ResourceSlice', name)])
        assertOwn(`resourceslice/${name}`, version?.spec.driver, driver);
      return `resourceslice/${name} ${forObject(slice, () => writeObject(store, 'ResourceSlice', slice))}`;
    });
    for (const slice of slices) forObject(slice, () => checkOverlap(store, slice));
    return lines;
  });
}

export async function unpublish(store: Store, input: unknown): Promise<string[]> {
  const { driver, names } = await checkShape<Input>(NAMES, input);
  return store.transaction(() =>
    names.map((name) => {
      assertOwn(`resourceslice/${name}`, store.get('ResourceSlice', name)?.spec.driver, driver);
      deleteSlice(store, name);
      return `resourceslice/${name} deleted`;
    }),
  );
}

const shareOf = ({ driver, pool, device, shareID }: AllocatedDeviceStatus): string =>
  deviceId(driver, pool, device) + (shareID ? `/${shareID}` : '');

function isPrefix(text: string): boolean {
  const [, address = '', bits] = /^([^/%]+)\/(\d{1,3})$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

function checkEntry(field: string, entry: AllocatedDeviceStatus, { status }: ResourceClaim): void {
  const isSame = (other: AllocatedDeviceStatus): boolean => shareOf(other) === shareOf(entry);
  if (!status?.allocation?.devices.results.some(isSame))
    refuse(field, `is about ${shareOf(entry)}, which is not allocated to the claim`);
  checkDataSize(`${field}.data`, entry.data);
  for (const [at, ip] of each(`${field}.networkData.ips`, entry.networkData?.ips))
    if (!isPrefix(ip)) refuse(at, 'must be an address with its prefix length, such as 192.0.2.5/24');
  const { conditions = [] } = entry;
  distinct(
    `${field}.conditions`,
    conditions.map(({ type }) => type),
  );
  const earlier = status.devices?.find(isSame)?.conditions ?? [];
  for (const condition of conditions) {
    const same = earlier.find((other) => other.type === condition.type && other.status === condition.status);
    condition.lastTransitionTime ??= same?.lastTransitionTime ?? timestamp();
  }
}

function writeStatus(store: Store, driver: string, { metadata, status: { devices } }: StatusUpdate): string {
  const { name, namespace = 'default', uid } = metadata;
  const claim = store.get('ResourceClaim', name, namespace);
  if (!claim || (uid && uid !== claim.metadata.uid))
    throw new DavitError(
      'NotFound',
      `no such claim in namespace ${namespace}${uid ? ` with uid ${uid}` : ''}`,
    );
  for (const [at, entry] of each('status.devices', devices)) {
    assertOwn(at, entry.driver, driver);
    checkEntry(at, entry, claim);
  }
  distinct('status.devices', devices.map(shareOf));
  const others = (claim.status?.devices ?? []).filter((entry) => entry.driver !== driver);
  store.put('ResourceClaim', { ...claim, status: { ...claim.status, devices: [...others, ...devices] } });
  return `resourceclaim/${name} configured`;
}

/** Replaces the driver's entries in each claim, and leaves those of other drivers. */
export async function setStatus(store: Store, input: unknown): Promise<string[]> {
  const { driver, objects } = await checkShape<Input>(OBJECTS, input);
  const updates = await Promise.all(
    objects.map((it) =>
      checkShape<StatusUpdate>(STATUS_SCHEMA, withoutNulls(it)).catch((cause) => about(it, cause)),
    ),
  );
  return store.transaction(() => updates.map((it) => forObject(it, () => writeStatus(store, driver, it))));
}
