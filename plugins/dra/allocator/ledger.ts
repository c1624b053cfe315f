import { parseQuantity } from 'davit/sdk';
import type { ResourceClaim } from '../api.ts';
import { type Constraint, common } from './constraints.ts';
import type { Inventory, Offer } from './inventory.ts';
import type { Pool } from './pools.ts';
import type { Claim, Option } from './requests.ts';

export interface DevicePick {
  option: Option;
  offer: Offer;
}

/** Why a device cannot be picked: words that follow a number of devices, or the constraint that it would break. */
export type Obstacle = string | Constraint;

/** What is taken, by earlier allocations and by the picks of the search, which it can take back. */
export class Ledger {
  readonly picks: DevicePick[] = [];
  readonly counters: bigint[];
  /** By device index. */
  readonly #allocated: boolean[] = [];
  readonly #holders: Claim[][] = [];
  readonly #shares: number[] = [];
  readonly #consumed: Map<string, bigint>[] = [];
  /** By counter set: the compatibility groups that its users have in common, after each of them. */
  readonly #groups: string[][][] = [];
  /** A driver may shrink a counter below what is in use. Such a pool gives out no more partitions. */
  readonly #overdrawn = new Set<Pool>();

  constructor(inventory: Inventory, allocated: readonly ResourceClaim[]) {
    this.counters = inventory.counters.map(({ total }) => total);
    for (const claim of allocated) {
      for (const result of claim.status?.allocation?.devices?.results ?? []) {
        const offer = !result.adminAccess && inventory.find(result);
        if (!offer) continue;
        if (!this.#allocated[offer.index] && !this.#shares[offer.index]) this.#draw(offer, 1n);
        // A device that is no longer shareable belongs to those who have it.
        if (!result.shareID || !offer.shareable) this.#allocated[offer.index] = true;
        else {
          this.#shares[offer.index] = (this.#shares[offer.index] ?? 0) + 1;
          for (const [name, amount] of Object.entries(result.consumedCapacity ?? {})) {
            this.#consume(offer, name, parseQuantity(amount));
          }
        }
      }
    }
    for (const [at, { pool }] of inventory.counters.entries())
      if (this.left(at) < 0n) this.#overdrawn.add(pool);
  }

  left(counter: number): bigint {
    return this.counters[counter] ?? 0n;
  }

  /** Admin access ignores other claims, but still gets a device once only. */
  inUse(option: Option, { index }: Offer): boolean {
    if (option.admin) return this.#holders[index]?.includes(option.claim) === true;
    return this.#allocated[index] === true || !!this.#holders[index]?.length;
  }

  /** For a device that the option selects. Further picks never remove an obstacle, which counting relies on. */
  obstacle(option: Option, offer: Offer): Obstacle | undefined {
    if (this.inUse(option, offer)) return 'in use';
    if (!this.#shares[offer.index]) {
      for (const { set, amounts, groups } of offer.draws) {
        if (common(this.#groups[set]?.at(-1) ?? groups, groups).length === 0)
          return 'incompatible with those in use';
        if (this.#overdrawn.has(offer.pool)) return 'in a pool with overdrawn counters';
        for (const [counter, amount] of amounts)
          if (amount > this.left(counter)) return 'short of shared counters';
      }
    }
    const taint = option.untoleratedTaint(offer);
    if (taint !== undefined) return `tainted ${taint}`;
    for (const constraint of option.constraints) if (!constraint.admits(offer)) return constraint;
    const portions = option.portions(offer);
    if (!portions) return 'unable to give the capacity asked for';
    const consumed = this.#consumed[offer.index];
    const short =
      consumed && portions.find(({ name, amount, total }) => (consumed.get(name) ?? 0n) + amount > total);
    return short && `short of capacity ${short.name}`;
  }

  take(option: Option, offer: Offer): void {
    this.picks.push({ option, offer });
    for (const constraint of option.constraints) constraint.add(offer);
    if (offer.shareable) this.#share(option, offer, 1n);
    else {
      this.#holders[offer.index] = [...(this.#holders[offer.index] ?? []), option.claim];
      this.#draw(offer, 1n);
    }
  }

  /** Takes picks back until this many are left. */
  rewind(length: number): void {
    while (this.picks.length > length) {
      const { option, offer } = this.picks.pop() as DevicePick;
      for (const constraint of option.constraints) constraint.removeLast();
      if (offer.shareable) this.#share(option, offer, -1n);
      else {
        this.#holders[offer.index]?.pop();
        this.#draw(offer, -1n);
      }
    }
  }

  heldBy(claim: Claim): number {
    return this.picks.length - 1 - this.picks.findLastIndex(({ option }) => option.claim !== claim);
  }

  /** All that the ledger knows of a device and that matters to this claim and later ones. */
  stateOf({ index }: Offer, claim: Claim): string {
    const holders = this.#holders[index] ?? [];
    const consumed = [...(this.#consumed[index] ?? [])].filter(([, amount]) => amount > 0n);
    return `${this.#allocated[index] ?? ''},${holders.length},${holders.includes(claim)},${!this.#shares[index]},${consumed}`;
  }

  /** A shared device draws on counters once, however many share it. */
  #share(option: Option, offer: Offer, sign: bigint): void {
    const before = this.#shares[offer.index] ?? 0;
    const after = before + Number(sign);
    this.#shares[offer.index] = after;
    if (before === 0 || after === 0) this.#draw(offer, sign);
    for (const { name, amount } of option.portions(offer) ?? []) this.#consume(offer, name, sign * amount);
  }

  #consume({ index }: Offer, name: string, amount: bigint): void {
    const consumed = this.#consumed[index] ?? new Map<string, bigint>();
    this.#consumed[index] = consumed.set(name, (consumed.get(name) ?? 0n) + amount);
  }

  #draw(offer: Offer, sign: bigint): void {
    for (const { set, amounts, groups } of offer.draws) {
      for (const [counter, amount] of amounts) this.counters[counter] = this.left(counter) - sign * amount;
      const history = this.#groups[set] ?? [];
      this.#groups[set] = history;
      if (sign > 0n) history.push(common(history.at(-1) ?? groups, groups));
      else history.pop();
    }
  }
}
