// The kinds that `davit apply`, `get`, `describe` and `delete` reach.
import { isDeepStrictEqual } from 'node:util';
import { DavitError, type KindDefinition, type KindObject } from 'davit/sdk';
import type { ResourceSlice } from '../api.ts';
import { withUsage } from './admission.ts';
import { checkObject, type UserKind } from './check.ts';
import { fieldsOf } from './convert.ts';
import { COLUMNS, claimSummary, describe, sliceSummary } from './display.ts';
import { HOST_ANNOTATION } from './host-devices.ts';
import { currentInventory, hostSlicesOf, inventoryNow } from './inventory.ts';
import type { Store } from './store.ts';
import type { Kinds } from './types.ts';
import { checkOverlap, deleteClaim, deleteSlice, writeObject } from './write.ts';

type Definition<K extends UserKind> = KindDefinition<unknown, Kinds[K] & KindObject>;
type Listed<K extends UserKind> = (Kinds[K] & KindObject)[];

function assertApplied({ metadata }: { metadata: { uid?: string } }): void {
  if (!metadata.uid)
    throw new DavitError('FailedPrecondition', "it stands for the host's CDI specs, and goes when they do");
}

/** So that what `get` printed of the host's CDI specs can be applied again. */
const isAmong = (listed: object[], written: object): boolean =>
  listed.some((it) => isDeepStrictEqual(it, written));

function stored<K extends UserKind>(store: Store, kind: K, namespaced: boolean): Definition<K> {
  return {
    namespaced,
    ...COLUMNS[kind],
    // Where there are claims or taints, an eviction may be due after a restart.
    keepStarted: ['ResourceClaim', 'ResourceClaimTemplate', 'DeviceTaintRule'].includes(kind),
    async apply({ object }) {
      const { name, namespace } = object.metadata;
      const checked = await checkObject(kind, object, store.get(kind, name, namespace));
      return store.transaction(() => writeObject(store, kind, checked));
    },
    list: () => store.list(kind) as Listed<K>,
    delete({ object }) {
      assertApplied(object);
      return store.transaction(() => store.delete(kind, object.metadata.name, object.metadata.namespace));
    },
    describe: ({ object }) => describe(object),
  };
}

function slices(store: Store): Definition<'ResourceSlice'> {
  return {
    ...stored(store, 'ResourceSlice', false),
    async apply({ object, signal }) {
      await currentInventory(store, signal);
      if (isAmong(hostSlicesOf(store), object)) return 'unchanged';
      const slice: ResourceSlice = await checkObject('ResourceSlice', object);
      return store.transaction(() => {
        const outcome = writeObject(store, 'ResourceSlice', slice);
        checkOverlap(store, slice);
        return outcome;
      });
    },
    async list({ signal }) {
      await currentInventory(store, signal);
      return [...store.list('ResourceSlice'), ...hostSlicesOf(store)] as Listed<'ResourceSlice'>;
    },
    delete({ object }) {
      assertApplied(object);
      return store.transaction(() => deleteSlice(store, object.metadata.name));
    },
    describe: ({ object }) =>
      describe(object, sliceSummary(object, store.list('ResourceClaim'), inventoryNow(store).withheld)),
  };
}

export function kindsOf(store: Store): Record<UserKind, KindDefinition> {
  const applied = stored(store, 'DeviceClass', false);
  const classes: Definition<'DeviceClass'> = {
    ...applied,
    async apply(event) {
      const { object, signal } = event;
      const isOfHost = HOST_ANNOTATION in fieldsOf(object.metadata.annotations);
      if (isOfHost && isAmong((await currentInventory(store, signal)).classes, object)) return 'unchanged';
      return applied.apply(event);
    },
    list: async ({ signal }) => (await currentInventory(store, signal)).classes as Listed<'DeviceClass'>,
  };
  const claims: Definition<'ResourceClaim'> = {
    ...stored(store, 'ResourceClaim', true),
    delete: ({ object }) => store.transaction(() => deleteClaim(store, object.metadata)),
    describe: ({ object }) => describe(object, claimSummary(object)),
  };
  const quotas: Definition<'ResourceQuota'> = {
    ...stored(store, 'ResourceQuota', true),
    list: () =>
      store.list('ResourceQuota').map((quota) => withUsage(store, quota)) as Listed<'ResourceQuota'>,
  };
  return {
    DeviceClass: classes,
    ResourceSlice: slices(store),
    ResourceClaim: claims,
    ResourceClaimTemplate: stored(store, 'ResourceClaimTemplate', true),
    DeviceTaintRule: stored(store, 'DeviceTaintRule', false),
    ResourceQuota: quotas,
    Namespace: stored(store, 'Namespace', false),
  };
}
