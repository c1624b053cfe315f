// Claims at work: what the pods plugin asks, and what it is told.
import { DavitError, type Plugin, queryPlugin } from 'davit/sdk';
import { currentInventory } from '../objects/inventory.ts';
import type { Change, Store } from '../objects/store.ts';
import { CLAIMS_ANNOTATION, containerHooks, refreshMetadata } from './containers.ts';
import { unboundReason } from './device-status.ts';
import { Evictor } from './evictor.ts';
import { removeMetadata } from './metadata.ts';
import { nodeAllocatable, nodeAllocatableStatuses } from './node-resources.ts';
import { checkRelease, checkReserve, type ReserveInput } from './pod-claims.ts';
import { containersOf, devicesFor, type Reservation } from './reservation.ts';
import { release, reserve } from './reserve.ts';

export interface ClaimsParts {
  hooks: Required<Pick<Plugin, 'synchronize' | 'shutdown' | 'createContainer' | 'startContainer'>>;
  queries: NonNullable<Plugin['queries']>;
}

function answerOf({ claims }: Reservation): object {
  const nodeStatuses = nodeAllocatableStatuses(claims);
  const resourceClaimStatuses = claims
    .filter(({ isFromTemplate }) => isFromTemplate)
    .map(({ podClaimName, name }) => ({ name: podClaimName, resourceClaimName: name }));
  return {
    annotations: { [CLAIMS_ANNOTATION]: claims.map(({ name }) => name).join(',') },
    status: {
      ...(resourceClaimStatuses.length > 0 && { resourceClaimStatuses }),
      ...(nodeStatuses.length > 0 && { nodeAllocatableResourceClaimStatuses: nodeStatuses }),
    },
    nodeAllocatable: nodeAllocatable(claims),
  };
}

function attempt(store: Store, input: ReserveInput): object {
  try {
    const reservation = reserve(store, input);
    const pending = unboundReason(store, reservation);
    return pending ? { pending } : answerOf(reservation);
  } catch (error) {
    if (!(error instanceof DavitError) || error.code === 'Internal') throw error;
    return { pending: error.message };
  }
}

function assignmentsOf({ pod, claims }: Reservation): object[] {
  return [...new Set(claims.flatMap(containersOf))].map((container) => ({
    pod,
    container,
    claims: claims
      .filter((claim) => containersOf(claim).includes(container))
      .map((claim) => ({
        name: claim.name,
        namespace: pod.namespace,
        devices: devicesFor(container, claim).map(({ driver, pool, device, shareID, cdiNames }) => ({
          driver,
          pool,
          device,
          shareID,
          cdiDevices: cdiNames,
        })),
      })),
  }));
}

export function claimsParts(store: Store): ClaimsParts {
  const evictor = new Evictor(store, (input) => queryPlugin('pods', 'evict', { input }));
  const waiting = new Set<string>();
  // Pods may have been told to wait before this process began.
  let knowsWaiting = false;
  let lastOnFiles: Promise<unknown> = Promise.resolve();

  function onFiles(work: () => Promise<void>): Promise<void> {
    const result = lastOnFiles.then(work);
    lastOnFiles = result.catch(() => {});
    return result;
  }
  const refresh = (uid: string): Promise<void> => onFiles(() => refreshMetadata(store, uid));

  function retryPods(): void {
    const mayWait =
      !knowsWaiting && store.list('ResourceClaim').length + store.list('ResourceClaimTemplate').length > 0;
    if (waiting.size === 0 && !mayWait) return;
    // If the pods plugin is down, it tries every pod as it starts.
    queryPlugin('pods', 'retry', { input: {} }).catch(() => {});
    knowsWaiting = true;
  }

  store.onChange(async (changes: Change[]) => {
    evictor.review();
    retryPods();
    // A driver may have reported new network data.
    const claims = changes.map(({ kind, name, namespace }) =>
      kind === 'ResourceClaim' ? store.get(kind, name, namespace) : undefined,
    );
    for (const { uid } of claims.flatMap((claim) => claim?.status?.reservedFor ?? [])) await refresh(uid);
  });

  return {
    hooks: {
      ...containerHooks(store, refresh),
      synchronize: () => evictor.review(),
      shutdown: () => evictor.stop(),
    },
    queries: {
      async reserve({ input, signal }): Promise<object> {
        const checked = await checkReserve(input);
        const { uid } = checked.pod.metadata;
        if (!store.get('Reservation', uid)) await currentInventory(store, signal);
        return store.transaction(() => {
          // A caller that has given up may have released the pod already.
          signal.throwIfAborted();
          const answer = attempt(store, checked);
          if ('pending' in answer) waiting.add(uid);
          else waiting.delete(uid);
          return answer;
        });
      },
      async release({ input }): Promise<object> {
        const { uid } = await checkRelease(input);
        waiting.delete(uid);
        await store.transaction(() => release(store, uid));
        await onFiles(() => removeMetadata(uid));
        return {};
      },
      assignments: () => store.list('Reservation').flatMap(assignmentsOf),
    },
  };
}
