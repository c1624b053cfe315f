import { MAX_DEVICES_PER_CLAIM } from '../api.ts';
import type { Offer } from './inventory.ts';
import type { DevicePick, Ledger } from './ledger.ts';
import { Pruner } from './pruner.ts';
import { type Option, type Request, Unfit } from './requests.ts';

/** Counted in looks at a device rather than in time, so that the same input always gets the same answer. */
const MAX_STEPS = 2_000_000;

/** Depth first, first fit. Pruning skips only what would fail, so it never changes which allocation is found. */
export class Search {
  readonly #requests: Request[];
  readonly #offers: Offer[];
  readonly #ledger: Ledger;
  #steps = 0;
  #metDeadEnd = false;
  #pruner: Pruner | undefined;
  #shortfall: string | undefined;

  constructor(requests: Request[], offers: Offer[], ledger: Ledger) {
    this.#requests = requests;
    this.#offers = offers;
    this.#ledger = ledger;
  }

  /** The picks, in the order of the requests. Throws Unfit. */
  run(): DevicePick[] {
    if (this.#meet(0)) return this.#ledger.picks;
    const rules = this.#requests.flatMap(({ claim }) => claim.constraints.map(String));
    const limits = [...new Set(rules), 'counters, capacity and the size of a claim'].join(', ');
    const reason = `${this.#claims()}: no combination of the available devices meets every request within ${limits}`;
    throw new Unfit(this.#shortfall ?? reason);
  }

  #claims(): string {
    return [...new Set(this.#requests.map(({ claim }) => claim.label))].join(', ');
  }

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps <= MAX_STEPS) return;
    const advice = 'an allocation may exist, so narrow the selectors or ask for fewer devices';
    throw new Unfit(
      this.#shortfall ?? `${this.#claims()}: the search gave up after ${MAX_STEPS} steps; ${advice}`,
    );
  }

  /** Most allocations need no second try, and so pay nothing for pruning. */
  #noteDeadEnd(): void {
    if (this.#metDeadEnd) return;
    this.#metDeadEnd = true;
    const pruner = new Pruner(this.#requests, this.#offers, this.#ledger, (steps) => this.#spend(steps));
    const picks = [...this.#ledger.picks];
    this.#ledger.rewind(0);
    this.#shortfall = pruner.shortfallFrom(0);
    for (const { option, offer } of picks) this.#ledger.take(option, offer);
    if (pruner.hazardous) return;
    if (this.#shortfall) throw new Unfit(this.#shortfall);
    this.#pruner = pruner;
  }

  /** Meets this request and all later ones, or leaves the ledger as it was. */
  #meet(at: number): boolean {
    const request = this.#requests[at];
    if (!request) return true;
    if (this.#pruner?.isRevisit(at, request.claim)) return false;
    const room = MAX_DEVICES_PER_CLAIM - this.#ledger.heldBy(request.claim);
    for (const option of request.options) {
      this.#spend(1);
      if (option.count > room) continue;
      if (option.all ? this.#takeAll(at, option, option.all) : this.#takeSome(at, option, option.count, 0))
        return true;
    }
    this.#noteDeadEnd();
    return false;
  }

  #takeAll(at: number, option: Option, offers: Offer[]): boolean {
    const ledger = this.#ledger;
    const before = ledger.picks.length;
    this.#spend(offers.length);
    for (const offer of offers) {
      const obstacle = ledger.obstacle(option, offer);
      if (typeof obstacle === 'object') {
        throw new Unfit(`${option.label}: asks for all devices, but ${offer.id.device} breaks ${obstacle}`);
      }
      if (obstacle) break;
      ledger.take(option, offer);
    }
    if (ledger.picks.length - before === option.count && this.#meet(at + 1)) return true;
    ledger.rewind(before);
    return false;
  }

  /** Picks only onward from `from`: the order of one request's devices makes no difference. */
  #takeSome(at: number, option: Option, count: number, from: number): boolean {
    if (count === 0) return this.#meet(at + 1);
    const ledger = this.#ledger;
    const before = ledger.picks.length;
    let failed: Set<string> | undefined;
    for (let position = from; position < this.#offers.length; position++) {
      const offer = this.#offers[position] as Offer;
      this.#spend(1);
      if (ledger.inUse(option, offer) || !option.selects(offer) || ledger.obstacle(option, offer)) continue;
      if (failed && this.#isLikeOneOf(failed, option, offer)) continue;
      ledger.take(option, offer);
      if (this.#takeSome(at, option, count - 1, position + 1)) return true;
      ledger.rewind(before);
      this.#noteDeadEnd();
      if (!this.#pruner) continue;
      if (!failed && this.#pruner.isHopeless(at, option, count, offer)) return false;
      failed = (failed ?? new Set<string>()).add(this.#pruner.likeness(offer, option.claim));
    }
    return false;
  }

  #isLikeOneOf(failed: Set<string>, option: Option, offer: Offer): boolean {
    this.#spend(3);
    return !!this.#pruner && failed.has(this.#pruner.likeness(offer, option.claim));
  }
}
