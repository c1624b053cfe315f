import { parseQuantity } from 'davit/sdk';
import type { Device, DeviceTaint, DeviceTaintRule, ResourceSlice } from '../api.ts';
import { type Node, reaches } from './nodes.ts';
import { gatherPools, type Pool } from './pools.ts';
import { devicesWithVerdicts, type Verdicts } from './selectors.ts';
import { blocksAllocation, ruleSelects } from './taints.ts';

/** What a device takes from one counter set. Sets and counters are known by number. */
export interface Draw {
  set: number;
  amounts: Map<number, bigint>;
  groups: string[];
}

export interface Offer {
  index: number;
  id: { driver: string; pool: string; device: string };
  device: Device;
  slice: ResourceSlice;
  pool: Pool;
  reachable: boolean;
  shareable: boolean;
  /** Those that block allocation, from the slice and from rules. */
  taints: DeviceTaint[];
  draws: Draw[];
  verdicts: Verdicts;
}

/** The published devices, digested for the search. It knows nothing of claims, so that it can be kept. */
export class Inventory {
  /** In the order of search. */
  readonly offers: Offer[] = [];
  readonly counters: { pool: Pool; total: bigint }[] = [];
  readonly faults: string[] = [];
  /** How many offers come before the first faulty pool. */
  readonly beforeFault: number | undefined;
  readonly #byName = new Map<string, Map<string, Map<string, Offer>>>();
  #sets = 0;
  #devices = 0;

  constructor(node: Node, slices: readonly ResourceSlice[], rules: readonly DeviceTaintRule[]) {
    for (const pool of gatherPools(node, slices)) {
      if (pool.fault) this.beforeFault ??= this.offers.length;
      if (pool.fault) this.faults.push(pool.fault);
      else this.#add(pool, node, rules);
    }
  }

  find({ driver, pool, device }: Offer['id']): Offer | undefined {
    return this.#byName.get(driver)?.get(pool)?.get(device);
  }

  #add(pool: Pool, node: Node, rules: readonly DeviceTaintRule[]): void {
    const drawsOf = this.#addCounters(pool);
    const named = new Map<string, Offer>();
    this.#byName.set(pool.driver, (this.#byName.get(pool.driver) ?? new Map()).set(pool.name, named));
    for (const slice of new Set([...pool.local, ...pool.slices])) {
      const local = pool.local.includes(slice);
      for (const { device, verdicts } of devicesWithVerdicts(slice)) {
        const id = { driver: pool.driver, pool: pool.name, device: device.name };
        const ruled = rules.filter((rule) => ruleSelects(rule, id)).map((rule) => rule.spec.taint);
        const offer: Offer = {
          index: this.#devices++,
          id,
          device,
          slice,
          pool,
          reachable: local && (!slice.spec.perDeviceNodeSelection || reaches(node, device)),
          shareable: device.allowMultipleAllocations === true,
          taints: [...(device.taints ?? []), ...ruled].filter(blocksAllocation),
          draws: drawsOf(device),
          verdicts,
        };
        if (!named.has(device.name)) named.set(device.name, offer);
        if (local) this.offers.push(offer);
      }
    }
  }

  #addCounters(pool: Pool): (device: Device) => Draw[] {
    const numbers = new Map<string, number>();
    for (const { name, counters = {} } of pool.slices.flatMap((slice) => slice.spec.sharedCounters ?? [])) {
      numbers.set(name, this.#sets++);
      for (const [counter, { value }] of Object.entries(counters)) {
        numbers.set(`${name}/${counter}`, this.counters.push({ pool, total: parseQuantity(value) }) - 1);
      }
    }
    // A pool whose devices name an unknown set or counter is faulty, and does not get here.
    const numberOf = (name: string) => numbers.get(name) as number;
    return ({ consumesCounters = [] }) =>
      consumesCounters.map(({ counterSet, counters = {}, compatibilityGroups }) => ({
        set: numberOf(counterSet),
        amounts: new Map(
          Object.entries(counters).map(([name, { value }]) => [
            numberOf(`${counterSet}/${name}`),
            parseQuantity(value),
          ]),
        ),
        // Devices in no group go with each other only, as if that were a group.
        groups: compatibilityGroups?.length ? compatibilityGroups : [''],
      }));
  }
}

let latest: { node: string; sources: object[]; inventory: Inventory } | undefined;

/** Gives the last inventory again while the slices and rules are the very same objects. */
export function inventoryOf(
  on: Node,
  slices: readonly ResourceSlice[],
  rules: readonly DeviceTaintRule[],
): Inventory {
  const node = JSON.stringify([on.name, on.labels]);
  const sources = [...slices, ...rules];
  if (
    latest?.node !== node ||
    latest.sources.length !== sources.length ||
    latest.sources.some((source, at) => source !== sources[at])
  ) {
    latest = { node, sources, inventory: new Inventory(on, slices, rules) };
  }
  return latest.inventory;
}
