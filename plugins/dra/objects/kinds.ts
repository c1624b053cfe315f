// The kinds that `davit apply`, `get`, `describe` and `delete` reach.
import { DavitError, type KindDefinition, type KindObject } from 'davit/sdk';
import type { ResourceClaim, ResourceSlice } from '../api.ts';
import { withUsage } from './admission.ts';
import { checkObject, type UserKind } from './check.ts';
import { COLUMNS, claimSummary, describe, sliceSummary } from './display.ts';
import { currentInventory, hostSlicesOf, inventoryNow } from './inventory.ts';
import type { Store } from './store.ts';
import type { Kinds } from './types.ts';
import { checkOverlap, deleteSlice, writeObject } from './write.ts';

type Definition<K extends UserKind> = KindDefinition<unknown, Kinds[K] & KindObject>;
type Listed<K extends UserKind> = (Kinds[K] & KindObject)[];

function assertApplied({ metadata }: { metadata: { uid?: string } }): void {
  if (!metadata.uid)
    throw new DavitError('FailedPrecondition', "it stands for the host's CDI specs, and goes when they do");
}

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
      const slice: ResourceSlice = await checkObject('ResourceSlice', object);
      await currentInventory(store, signal);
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

/** `guardDeletion` throws for a claim that is in use. It runs in the transaction that deletes. */
export function kindsOf(
  store: Store,
  guardDeletion: (claim: ResourceClaim) => void,
): Record<UserKind, KindDefinition> {
  const classes: Definition<'DeviceClass'> = {
    ...stored(store, 'DeviceClass', false),
    list: async ({ signal }) => (await currentInventory(store, signal)).classes as Listed<'DeviceClass'>,
  };
  const claims: Definition<'ResourceClaim'> = {
    ...stored(store, 'ResourceClaim', true),
    delete: ({ object: { metadata } }) =>
      store.transaction(() => {
        const claim = store.get('ResourceClaim', metadata.name, metadata.namespace);
        if (claim) guardDeletion(claim);
        store.delete('ResourceClaim', metadata.name, metadata.namespace);
      }),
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
