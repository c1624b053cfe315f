// The hooks that bring a pod's devices into its containers.
import { DavitError, type Plugin, type Pod } from 'davit/sdk';
import type { Store } from '../objects/store.ts';
import { markInjected, networkDataOf } from './device-status.ts';
import { metadataMount, writeMetadata } from './metadata.ts';
import { devicesFor, type Reservation, requestOf } from './reservation.ts';

/** On a sandbox, it makes this plugin needed. Its value grants nothing. */
export const CLAIMS_ANNOTATION = 'dra.davit.dev/claims';

function reservationOf(store: Store, { uid, name, namespace, annotations }: Pod): Reservation | undefined {
  if (annotations[CLAIMS_ANNOTATION] === undefined) return undefined;
  const reservation = store.get('Reservation', uid);
  if (reservation?.pod.name === name && reservation.pod.namespace === namespace) return reservation;
  const cause = `no claims are reserved for the pod ${namespace}/${name} with uid ${uid}`;
  throw new DavitError('PermissionDenied', `annotation ${CLAIMS_ANNOTATION}: ${cause}`);
}

/** Brings a pod's metadata files up to date, unless it has been released. */
export async function refreshMetadata(store: Store, uid: string): Promise<void> {
  const reservation = store.get('Reservation', uid);
  if (!reservation) return;
  const { pod, claims } = reservation;
  for (const claim of claims)
    await writeMetadata(pod, claim, store.get('ResourceClaim', claim.name, pod.namespace)?.status?.devices);
}

export function containerHooks(
  store: Store,
  refresh: (uid: string) => Promise<void>,
): Required<Pick<Plugin, 'createContainer' | 'startContainer'>> {
  return {
    async createContainer({ pod, container, adjust }): Promise<void> {
      const reservation = reservationOf(store, pod);
      if (!reservation) return;
      // The files are under /run, which a reboot empties.
      await refresh(pod.uid);
      const names = new Set<string>();
      for (const claim of reservation.claims) {
        for (const device of devicesFor(container.name, claim)) {
          for (const name of device.cdiNames) names.add(name);
          adjust.addMount(metadataMount(reservation.pod, claim, requestOf(device)));
        }
      }
      for (const name of names) adjust.addCdiDevice(name);
    },

    // By now the links have moved, and the container has not run its first instruction.
    async startContainer({ pod, container, signal }): Promise<void> {
      const reservation = reservationOf(store, pod);
      const given = reservation?.claims.flatMap((claim) => devicesFor(container.name, claim)) ?? [];
      if (!reservation || given.length === 0) return;
      const network = await networkDataOf(pod.uid, given, signal);
      await store.transaction(() => markInjected(store, reservation, given, network));
      await refresh(pod.uid);
    },
  };
}
