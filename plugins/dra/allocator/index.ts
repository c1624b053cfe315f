import { DavitError } from 'davit/sdk';
import type { AllocationResult, DeviceClass, DeviceTaintRule, ResourceClaim, ResourceSlice } from '../api.ts';
import { inventoryOf } from './inventory.ts';
import { Ledger } from './ledger.ts';
import type { Node } from './nodes.ts';
import { fewestOf, requestsOf, Unfit } from './requests.ts';
import { allocationOf } from './results.ts';
import { Search } from './search.ts';

/** The search recurses for each device. */
const MAX_DEVICES_AT_ONCE = 512;

/** Slices and rules are remembered by identity: to change one, pass a new object. */
export interface AllocationInput {
  node: Node;
  classes: readonly DeviceClass[];
  slices: readonly ResourceSlice[];
  taintRules?: readonly DeviceTaintRule[];
  /** The claims that hold devices. Those without `status.allocation` are passed over. */
  allocated: readonly ResourceClaim[];
  claims: readonly ResourceClaim[];
}

/** Finds devices for all of the claims or for none. Throws for a malformed claim and for a selector that fails. */
export function allocate(input: AllocationInput): { results: AllocationResult[] } | { unfit: string } {
  const { node, classes, slices, taintRules = [], allocated, claims } = input;
  const inventory = inventoryOf(node, slices, taintRules);
  try {
    const byClaim = claims.map((claim) => requestsOf(claim, { classes, inventory }));
    const requests = byClaim.flat();
    if (requests.reduce((sum, { options }) => sum + fewestOf(options), 0) > MAX_DEVICES_AT_ONCE) {
      throw new DavitError(
        'InvalidArgument',
        `the claims ask for more than ${MAX_DEVICES_AT_ONCE} devices together`,
      );
    }
    const picks = new Search(requests, inventory.offers, new Ledger(inventory, allocated)).run();
    const picksOf = (at: number) => picks.filter(({ option }) => option.claim === byClaim[at]?.[0]?.claim);
    return { results: claims.map((claim, at) => allocationOf(claim, picksOf(at), node.name)) };
  } catch (error) {
    if (!(error instanceof Unfit)) throw error;
    const faults = inventory.faults.filter((fault) => !error.message.includes(fault));
    return { unfit: [error.message, ...faults].join('; ') };
  }
}
