import { parseQuantity } from 'davit/sdk';
import type { CapacityRequestPolicy, Device, Quantity } from '../api.ts';

/** What one request takes of one of a device's capacities. */
export interface Portion {
  name: string;
  amount: bigint;
  total: bigint;
  /** The quantity whose notation, decimal or binary, the amount is written in. */
  like: Quantity;
}

type Rounded = Pick<Portion, 'amount' | 'like'>;
const exactly = (like: Quantity): Rounded => ({ amount: parseQuantity(like), like });

function roundUp(asked: Quantity, { validRange, validValues }: CapacityRequestPolicy): Rounded | undefined {
  let rounded = exactly(asked);
  const { amount } = rounded;
  if (validValues?.length) return validValues.map(exactly).find((valid) => valid.amount >= amount);
  if (!validRange) return rounded;
  const min = exactly(validRange.min ?? 0);
  const step = exactly(validRange.step ?? 0);
  if (amount < min.amount) rounded = min;
  else if (step.amount > 0n) {
    const steps = (amount - min.amount + step.amount - 1n) / step.amount;
    rounded = { amount: min.amount + steps * step.amount, like: step.like };
  }
  return validRange.max !== undefined && rounded.amount > parseQuantity(validRange.max) ? undefined : rounded;
}

/** A portion of each capacity, or nothing if the device could not serve the request even when unused. */
export function portionsOf(
  { capacity = {} }: Device,
  requests: Record<string, Quantity>,
): Portion[] | undefined {
  if (Object.keys(requests).some((name) => !Object.hasOwn(capacity, name))) return undefined;
  const portions: Portion[] = [];
  for (const [name, { value, requestPolicy = {} }] of Object.entries(capacity)) {
    const asked = Object.hasOwn(requests, name) ? requests[name] : undefined;
    const rounded =
      asked === undefined ? exactly(requestPolicy.default ?? value) : roundUp(asked, requestPolicy);
    const total = parseQuantity(value);
    if (!rounded || rounded.amount < 0n || rounded.amount > total) return undefined;
    portions.push({ name, total, ...rounded });
  }
  return portions;
}
