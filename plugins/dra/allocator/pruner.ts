import { type Counting, needOf, shortfall } from './counting.ts';
import type { Offer } from './inventory.ts';
import type { Ledger } from './ledger.ts';
import type { Claim, Option, Request } from './requests.ts';

/** Tells the search which branches cannot succeed. It evaluates every selector, so it is made at the first dead end. */
export class Pruner {
  /**
   * Whether a branch may end the whole allocation: by a selector that fails, or by an All request that breaks a
   * constraint. Skipping that branch would give a different answer from Kubernetes'.
   */
  readonly hazardous: boolean;
  readonly #requests: Request[];
  readonly #counting: Counting;
  readonly #selected = new Map<Option, Set<Offer>>();
  readonly #kinds = new Map<string, number>();
  readonly #kindOf: number[] = [];
  readonly #deadEnds = new Set<string>();

  constructor(requests: Request[], offers: Offer[], ledger: Ledger, spend: Counting['spend']) {
    this.#requests = requests;
    const lists = new Map<Option, Offer[]>();
    let hazardous = false;
    for (const option of requests.flatMap((request) => request.options)) {
      const list = option.all ?? offers.filter((offer) => option.verdict(offer) === true);
      lists.set(option, list);
      this.#selected.set(option, new Set(list));
      hazardous ||= option.all
        ? option.constraints.length > 0
        : offers.some((offer) => typeof option.verdict(offer) === 'number');
    }
    this.hazardous = hazardous;
    this.#counting = { ledger, spend, selected: (option) => lists.get(option) ?? [] };
  }

  /** Why the requests from this one on cannot be met, if counting shows it. */
  shortfallFrom(request: number): string | undefined {
    return shortfall(this.#requests.slice(request), this.#counting);
  }

  /** The same, part of the way through a request. */
  isHopeless(request: number, option: Option, count: number, from: Offer): boolean {
    const underWay = needOf(option, count, from.index, this.#counting);
    return shortfall(this.#requests.slice(request + 1), this.#counting, underWay) !== undefined;
  }

  /** Devices with the same likeness can be swapped in any allocation, so only one of them needs trying. */
  likeness(offer: Offer, claim: Claim): string {
    this.#kindOf[offer.index] ??= this.#classify(offer);
    return `${this.#kindOf[offer.index]}:${this.#counting.ledger.stateOf(offer, claim)}`;
  }

  /** Notes the state before a request, and tells whether its like has been met (so has failed) before. */
  isRevisit(request: number, claim: Claim): boolean {
    const { ledger, spend } = this.#counting;
    spend(ledger.picks.length * 8);
    const taken = [...new Set(ledger.picks.map((pick) => pick.offer))].map((offer) =>
      this.likeness(offer, claim),
    );
    const settled = claim.constraints.map((constraint) => constraint.settled?.toSorted());
    const state = JSON.stringify([request, ledger.heldBy(claim), taken.sort(), settled]);
    return this.#deadEnds.size === this.#deadEnds.add(state).size;
  }

  #classify(offer: Offer): number {
    this.#counting.spend(this.#selected.size);
    const uses = [...this.#selected].map(
      ([option, selected]) =>
        selected.has(offer) && [
          option.untoleratedTaint(offer) === undefined,
          option.constraints.map((constraint) => constraint.valuesOf(offer)),
          option
            .portions(offer)
            ?.map(({ name, amount, total }) => offer.shareable && `${name} ${amount} ${total}`),
        ],
    );
    const draws = offer.draws.map(({ set, amounts, groups }) => [set, `${[...amounts]}`, groups]);
    const kind = JSON.stringify([offer.shareable, draws, uses]);
    if (!this.#kinds.has(kind)) this.#kinds.set(kind, this.#kinds.size);
    return this.#kinds.get(kind) as number;
  }
}
