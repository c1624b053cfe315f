// Proofs that requests cannot be met, found without trying combinations. Each errs only on the side of "may fit".
import type { Offer } from './inventory.ts';
import type { Ledger } from './ledger.ts';
import { fewestOf, type Option, type Request } from './requests.ts';

/** A request, or the rest of one: at least `count` devices out of `offers`, by one of `options`. */
export interface Need {
  label: string;
  options: Option[];
  count: number;
  offers: Offer[];
}

export interface Counting {
  ledger: Ledger;
  /** The devices that an option's selectors accept. */
  selected(option: Option): Offer[];
  spend(checks: number): void;
}

const devices = (count: number) => `${count} device${count === 1 ? '' : 's'}`;
const total = (needs: Need[]) => needs.reduce((sum, need) => sum + need.count, 0);
const offersOf = (needs: Need[]) => [...new Set(needs.flatMap((need) => need.offers))];

function labelOf(needs: Need[]): string {
  const named = needs.slice(0, 3).map((need) => need.label);
  return (
    named.join(' and ') + (needs.length > named.length ? ` and ${needs.length - named.length} more` : '')
  );
}

/** At most how many of these devices the shared counters allow at once. */
function roomInCounters(offers: Offer[], ledger: Ledger): number {
  const bySet = new Map<number, Map<number, bigint>[]>();
  let room = 0;
  for (const { shareable, draws } of offers) {
    const [draw] = draws;
    if (!draw || shareable) room++;
    else bySet.get(draw.set)?.push(draw.amounts) ?? bySet.set(draw.set, [draw.amounts]);
  }
  for (const members of bySet.values()) {
    const fitting = (amounts: bigint[], available: bigint) => {
      let left = available;
      return amounts
        .sort((a, b) => Number(a - b))
        .filter((amount) => {
          left -= amount;
          return left >= 0n;
        }).length;
    };
    const counters = [...new Set(members.flatMap((amounts) => [...amounts.keys()]))];
    // Each counter alone, then their sum, which catches partitions that overlap in counters of one.
    const limits = [...counters.map((counter) => [counter]), counters].map((group) => {
      const sum = (of: (counter: number) => bigint) => group.reduce((all, counter) => all + of(counter), 0n);
      const amounts = members.map((member) => sum((counter) => member.get(counter) ?? 0n));
      return fitting(
        amounts,
        sum((counter) => ledger.left(counter)),
      );
    });
    room += Math.min(...limits);
  }
  return room;
}

/** Bipartite matching. Gives the needs that compete for too few devices, if there are any. */
function crowded(needs: Need[], { spend }: Counting): Need[] | undefined {
  const owners = new Map<Offer, Need>();
  const grant = (need: Need, asked: Set<Need>): boolean => {
    asked.add(need);
    spend(need.offers.length >> 3);
    const offer =
      need.offers.find((it) => !owners.has(it)) ??
      need.offers.find((it) => {
        const owner = owners.get(it) as Need;
        return !asked.has(owner) && grant(owner, asked);
      });
    if (offer) owners.set(offer, need);
    return offer !== undefined;
  };
  for (const need of needs) {
    for (let granted = 0; granted < need.count; granted++) {
      const asked = new Set<Need>();
      if (!grant(need, asked)) return needs.filter((it) => asked.has(it));
    }
  }
  return undefined;
}

/** Why needs that each have devices enough cannot be met together. */
function conflictAmong(needs: Need[], counting: Counting): string | undefined {
  const tooFew = (group: Need[], but: string) =>
    `${labelOf(group)}: ${devices(total(group))} needed, but ${but}`;
  for (const constraint of new Set(needs.flatMap((need) => need.options[0]?.constraints ?? []))) {
    const bound = needs.filter((need) =>
      need.options.every((option) => option.constraints.includes(constraint)),
    );
    const offers = offersOf(bound);
    counting.spend(offers.length);
    const room = constraint.room(offers);
    if (room < total(bound)) return tooFew(bound, `at most ${room} can satisfy ${constraint}`);
  }
  const exclusive = needs
    .filter((need) => !need.options.some((option) => option.admin))
    .map((need) => {
      const offers = need.offers.filter((offer) => !offer.shareable);
      return { ...need, offers, count: need.count - (need.offers.length - offers.length) };
    })
    .filter((need) => need.count > 0);
  const rivals = exclusive.length > 1 && crowded(exclusive, counting);
  if (rivals) return tooFew(rivals, `only ${offersOf(rivals).length} available between them`);
  const offers = offersOf(exclusive);
  counting.spend(offers.reduce((sum, { draws }) => sum + (draws[0]?.amounts.size ?? 0) * 4, 0));
  const room = roomInCounters(offers, counting.ledger);
  return room < total(exclusive)
    ? tooFew(exclusive, `shared counters leave room for at most ${room}`)
    : undefined;
}

function scarcityOf(option: Option, available: number, { ledger, selected }: Counting): string {
  const offers = selected(option);
  const ofClass = `of class ${option.spec.deviceClassName}`;
  if (offers.length === 0) return `${option.label}: no device ${ofClass} on this node matches`;
  const tally = new Map<string, number>();
  for (const offer of offers) {
    const obstacle = ledger.obstacle(option, offer);
    const words = typeof obstacle === 'object' ? `ruled out by ${obstacle}` : obstacle;
    if (words) tally.set(words, (tally.get(words) ?? 0) + 1);
  }
  const details = [
    `${offers.length} matching`,
    ...[...tally].map(([words, count]) => `${count} ${words}`),
  ].join(', ');
  return `${option.label}: ${devices(option.count)} ${ofClass} needed, but ${available} available (${details})`;
}

/** The option's next `count` devices, from those at or after the index `from`. */
export function needOf(
  option: Option,
  count: number,
  from: number,
  { ledger, selected, spend }: Counting,
): Need {
  const offers = selected(option);
  spend(offers.length);
  return {
    label: option.label,
    options: [option],
    count,
    offers: offers.filter((offer) => offer.index >= from && !ledger.obstacle(option, offer)),
  };
}

/** Why these requests, after the rest of one under way, cannot all be met. Nothing if they may be. */
export function shortfall(requests: Request[], counting: Counting, underWay?: Need): string | undefined {
  if (underWay && underWay.offers.length < underWay.count)
    return `${underWay.label}: too few devices are left`;
  const needs = underWay ? [underWay] : [];
  for (const { label, options } of requests) {
    const reasons: string[] = [];
    const viable = options.flatMap((option) => {
      const need = needOf(option, option.count, 0, counting);
      const { length } = need.offers;
      const reason =
        length < need.count ? scarcityOf(option, length, counting) : conflictAmong([need], counting);
      if (reason) reasons.push(reason);
      return reason ? [] : [need];
    });
    if (viable.length === 0) return reasons.join('; ');
    const left = viable.flatMap((need) => need.options);
    needs.push({ label, options: left, count: fewestOf(left), offers: offersOf(viable) });
  }
  return conflictAmong(needs, counting);
}
