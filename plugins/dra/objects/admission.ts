// What a namespace allows its claims: admin access, and quota.
import { DavitError, parseQuantity } from 'davit/sdk';
import type { ResourceClaim } from '../api.ts';
import { MAX_DEVICES_PER_CLAIM } from '../api.ts';
import type { Store } from './store.ts';
import type { ResourceQuota } from './types.ts';

const ADMIN_LABEL = 'resource.kubernetes.io/admin-access';
export const CLAIM_COUNT = 'count/resourceclaims.resource.k8s.io';
export const DEVICES_SUFFIX = '.deviceclass.resource.k8s.io/devices';

type Usage = Map<string, number>;

function add(total: Usage, more: Usage): Usage {
  for (const [key, count] of more) total.set(key, (total.get(key) ?? 0) + count);
  return total;
}

/** The worst case, since quota is settled before allocation: of alternatives, the largest of each class. */
function usageOf({ spec }: ResourceClaim): Usage {
  const usage: Usage = new Map([[CLAIM_COUNT, 1]]);
  for (const { exactly, firstAvailable = [] } of spec.devices?.requests ?? []) {
    const largest: Usage = new Map();
    for (const { deviceClassName, allocationMode, count = 1 } of exactly ? [exactly] : firstAvailable) {
      const key = deviceClassName + DEVICES_SUFFIX;
      const devices = allocationMode === 'All' ? MAX_DEVICES_PER_CLAIM : Number(count);
      largest.set(key, Math.max(largest.get(key) ?? 0, devices));
    }
    add(usage, largest);
  }
  return usage;
}

const totalOf = (claims: ResourceClaim[]): Usage => claims.map(usageOf).reduce(add, new Map());

export function withUsage(store: Store, quota: ResourceQuota): ResourceQuota {
  const used = totalOf(store.list('ResourceClaim', quota.metadata.namespace));
  const limits = Object.entries(quota.spec.hard);
  const status = {
    hard: Object.fromEntries(limits.map(([key, limit]) => [key, String(limit)])),
    used: Object.fromEntries(limits.map(([key]) => [key, String(used.get(key) ?? 0)])),
  };
  return { ...quota, status };
}

export function checkAdminAccess(store: Store, namespace: string, spec: ResourceClaim['spec']): void {
  const request = spec.devices?.requests?.find(({ exactly }) => exactly?.adminAccess);
  if (!request || store.get('Namespace', namespace)?.metadata.labels?.[ADMIN_LABEL] === 'true') return;
  throw new DavitError(
    'PermissionDenied',
    `request ${request.name} has adminAccess, which needs the label ${ADMIN_LABEL}: "true" on the Namespace ${namespace}`,
  );
}

/** Throws unless the claim's namespace allows it. Call it in the transaction that puts a new claim. */
export function admitClaim(store: Store, claim: ResourceClaim): void {
  const { name, namespace = 'default' } = claim.metadata;
  checkAdminAccess(store, namespace, claim.spec);
  const quotas = store.list('ResourceQuota', namespace);
  if (quotas.length === 0) return;
  const used = totalOf(
    store.list('ResourceClaim', namespace).filter(({ metadata }) => metadata.name !== name),
  );
  for (const [key, requested] of usageOf(claim)) {
    const before = used.get(key) ?? 0;
    for (const { metadata, spec } of quotas) {
      const limit = spec.hard[key];
      if (limit === undefined || parseQuantity(before + requested) <= parseQuantity(limit)) continue;
      throw new DavitError(
        'ResourceExhausted',
        `exceeded quota ${metadata.name}: ${key}: requested ${requested}, used ${before}, limited to ${limit}`,
      );
    }
  }
}
