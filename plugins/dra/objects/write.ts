// Creating and updating checked objects. Every function here runs inside a transaction.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { DavitError } from 'davit/sdk';
import type { DeviceTaint, ObjectMeta, ResourceSlice } from '../api.ts';
import { admitClaim, checkAdminAccess } from './admission.ts';
import { CDI_ATTRIBUTE, NameOwners, namesOfDevice } from './cdi-names.ts';
import type { UserKind } from './check.ts';
import { cdiKindsOf, idIn, newest, rememberHeldNames } from './inventory.ts';
import { each, refuse } from './rules.ts';
import type { Store } from './store.ts';
import type { Kinds } from './types.ts';

export type Outcome = 'created' | 'configured' | 'unchanged';

export const timestamp = (): string => new Date().toISOString().replace(/\.\d+/, '');

function keep(field: string, value: unknown, before: unknown): void {
  if (!isDeepStrictEqual(value, before))
    refuse(field, 'cannot be changed; delete the object and apply it again');
}

/** A taint that goes on keeps its time, so that applying a file again does not put off an eviction. */
function stamp(field: string, taint: DeviceTaint, earlier?: DeviceTaint): void {
  taint.timeAdded ??= earlier?.timeAdded ?? timestamp();
  if (Number.isNaN(Date.parse(taint.timeAdded))) refuse(`${field}.timeAdded`, 'is not a real time');
}

function stampSlice(store: Store, { spec }: ResourceSlice): void {
  const earlierDevices = store
    .list('ResourceSlice')
    .filter((other) => other.spec.driver === spec.driver && other.spec.pool.name === spec.pool.name)
    .flatMap((other) => other.spec.devices ?? []);
  for (const [at, { name, taints }] of each('spec.devices', spec.devices)) {
    const earlier = earlierDevices.flatMap((device) => (device.name === name && device.taints) || []);
    for (const [field, taint] of each(`${at}.taints`, taints))
      stamp(
        field,
        taint,
        earlier.find(({ key, effect }) => key === taint.key && effect === taint.effect),
      );
  }
}

/** Throws if a device of the stored `slice` stands for a CDI device that another applied device does. */
export function checkOverlap(store: Store, slice: ResourceSlice): void {
  const { nodeName, driver, devices } = slice.spec;
  const current = newest(store.list('ResourceSlice'));
  if (!current.some(({ metadata }) => metadata.name === slice.metadata.name)) return;
  const owners = new NameOwners(cdiKindsOf(store));
  for (const other of current) {
    for (const device of other.spec.devices ?? []) {
      const node = other.spec.nodeName;
      if (!node || !nodeName || node === nodeName)
        owners.add(idIn(other, device), namesOfDevice(other.spec.driver, device));
    }
  }
  for (const [at, device] of each('spec.devices', devices)) {
    const names = namesOfDevice(driver, device);
    const rival = owners.rivalOf(idIn(slice, device), names);
    if (rival)
      refuse(
        at,
        `stands for ${names.join(', ')}, which overlaps ${rival}; give it another name or ${CDI_ATTRIBUTE} attribute`,
      );
  }
}

const PREPARE: { [K in UserKind]?: (store: Store, object: Kinds[K], before?: Kinds[K]) => void } = {
  ResourceClaim(store, claim, before) {
    if (before?.metadata.deletionTimestamp)
      throw new DavitError(
        'FailedPrecondition',
        'the claim is being deleted; apply it again once its pods are gone',
      );
    if (before) keep('spec', claim.spec, before.spec);
    else admitClaim(store, claim);
  },
  ResourceClaimTemplate(store, { metadata, spec }, before) {
    if (before) keep('spec', spec, before.spec);
    else checkAdminAccess(store, metadata.namespace ?? 'default', spec.spec);
  },
  ResourceSlice(store, slice, before) {
    if (before) {
      keep('spec.driver', slice.spec.driver, before.spec.driver);
      keep('spec.pool.name', slice.spec.pool.name, before.spec.pool.name);
      keep('spec.nodeName', slice.spec.nodeName, before.spec.nodeName);
    }
    stampSlice(store, slice);
  },
  DeviceTaintRule(_store, { spec: { taint } }, before) {
    const earlier = before?.spec.taint;
    const goesOn = earlier?.effect === taint.effect;
    // A new effect starts now, even if the file still has the old effect's time.
    if (!goesOn && taint.timeAdded === earlier?.timeAdded) delete taint.timeAdded;
    stamp('spec.taint', taint, goesOn ? earlier : undefined);
  },
};

export function writeObject<K extends UserKind>(store: Store, kind: K, object: Kinds[K]): Outcome {
  const { name, namespace } = object.metadata;
  const before = store.get(kind, name, namespace);
  PREPARE[kind]?.(store, object, before);
  const {
    labels: _labels,
    annotations: _annotations,
    ...kept
  } = before?.metadata ?? {
    name,
    uid: randomUUID(),
    creationTimestamp: timestamp(),
    generation: 1,
  };
  const after = { ...before, ...object, kind, metadata: { ...kept, ...object.metadata } };
  if (isDeepStrictEqual(after, before)) return 'unchanged';
  const specOf = (it: object): unknown => 'spec' in it && it.spec;
  if (before && !isDeepStrictEqual(specOf(after), specOf(before)))
    after.metadata.generation = (kept.generation ?? 1) + 1;
  if (kind === 'ResourceSlice') rememberHeldNames(store);
  store.put(kind, after);
  return before ? 'configured' : 'created';
}

export function deleteSlice(store: Store, name: string): void {
  if (!store.get('ResourceSlice', name))
    throw new DavitError('NotFound', `resourceslice ${JSON.stringify(name)} not found`);
  rememberHeldNames(store);
  store.delete('ResourceSlice', name);
}

/** A claim in use is marked, and goes with its last pod: a file lists it before the pods that name it. */
export function deleteClaim(store: Store, { name, namespace }: ObjectMeta): void {
  const claim = store.get('ResourceClaim', name, namespace);
  if (claim?.status?.reservedFor?.length)
    store.put('ResourceClaim', { ...claim, metadata: { deletionTimestamp: timestamp(), ...claim.metadata } });
  else store.delete('ResourceClaim', name, namespace);
}
