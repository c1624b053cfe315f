import type { DeviceAttribute } from '../api.ts';
import type { Offer } from './inventory.ts';

/** Tagged with their type, since 1 is not "1". A scalar counts as a list of one. */
function taggedValues(attribute: DeviceAttribute): string[] {
  return (['int', 'bool', 'string', 'version'] as const).flatMap((type) =>
    [attribute[`${type}s`] ?? attribute[type] ?? []].flat().map((value) => `${type}:${value}`),
  );
}

/** A claim's matchAttribute or distinctAttribute, with what the devices picked so far have settled. */
export class Constraint {
  readonly kind: 'match' | 'distinct';
  readonly attribute: string;
  readonly #values: string[][] = [];
  /** After each pick: the values common to all devices (match), or taken by any (distinct). */
  readonly #history: string[][] = [];

  constructor(kind: Constraint['kind'], attribute: string) {
    this.kind = kind;
    this.attribute = attribute;
  }

  get settled(): string[] | undefined {
    return this.#history.at(-1);
  }

  valuesOf(offer: Offer): string[] {
    const known = this.#values[offer.index];
    if (known) return known;
    const { attributes = {} } = offer.device;
    const domain = `${offer.id.driver}/`;
    const names = [
      this.attribute,
      ...(this.attribute.startsWith(domain) ? [this.attribute.slice(domain.length)] : []),
    ];
    const name = names.find((it) => Object.hasOwn(attributes, it));
    const values = name === undefined ? [] : taggedValues(attributes[name] ?? {});
    this.#values[offer.index] = values;
    return values;
  }

  admits(offer: Offer): boolean {
    const values = this.valuesOf(offer);
    const { settled } = this;
    if (values.length === 0) return false;
    return !settled || values.some((value) => settled.includes(value)) === (this.kind === 'match');
  }

  add(offer: Offer): void {
    const values = this.valuesOf(offer);
    const { settled } = this;
    if (!settled) this.#history.push(values);
    else this.#history.push(this.kind === 'match' ? common(settled, values) : [...settled, ...values]);
  }

  removeLast(): void {
    this.#history.pop();
  }

  /** No more than this many picks among these devices can satisfy it together. */
  room(offers: Offer[]): number {
    const holders = new Map<string, number>();
    for (const offer of offers) {
      const worth = offer.shareable ? Number.POSITIVE_INFINITY : 1;
      for (const value of this.valuesOf(offer)) holders.set(value, (holders.get(value) ?? 0) + worth);
    }
    return this.kind === 'distinct'
      ? holders.size
      : [...holders.values()].reduce((a, b) => Math.max(a, b), 0);
  }

  toString(): string {
    return `${this.kind}Attribute ${this.attribute}`;
  }
}

export const common = (a: string[], b: string[]): string[] => a.filter((value) => b.includes(value));
