// The cost limit. The CEL library has none, so every step of its evaluator passes through here.
import { type Environment, Optional } from '@marcbachmann/cel-js';
import { DavitError } from 'davit/sdk';
import type { Evaluator } from './internals.ts';
import { DeviceMap } from './values.ts';

const COST_LIMIT = 1_000_000;
/** `||`, `&&`, `all` and `exists` may pass over an error, and making one is slow. */
const ERROR_COST = 500;
/** These hand on a value that was already paid for. */
const PASSES_ON = new Set(['?:', 'accuPush', 'accuValue']);

let remaining = COST_LIMIT;

export function resetCost(): void {
  remaining = COST_LIMIT;
}

export function charge(cost: number): void {
  remaining -= cost;
  if (remaining < 0)
    throw new DavitError('ResourceExhausted', `it costs more than the limit of ${COST_LIMIT}`);
}

/** Grows with the square, since searching one string for another may. */
export function chargeForText(length: number): void {
  charge(length / 10 + (length / 32) ** 2);
}

/** Goes all the way down, as comparing does: lists that share parts can be far larger than their making. */
function chargeForValue(value: unknown): void {
  charge(1);
  if (typeof value === 'string') chargeForText(value.length);
  else if (typeof value !== 'object' || value instanceof DeviceMap) return;
  else if (Array.isArray(value)) for (const item of value) chargeForValue(item);
  else if (value instanceof Map) for (const entry of value) chargeForValue(entry);
  else if (value instanceof Uint8Array) chargeForText(value.length);
  else if (value instanceof Optional && value.hasValue()) chargeForValue(value.value());
}

function meter(evaluator: Evaluator): void {
  evaluator.run = (node, scope) => {
    const value = node.evaluate(evaluator, node, scope);
    if (typeof value === 'boolean' || PASSES_ON.has(node.op)) charge(1);
    else chargeForValue(value);
    return value;
  };
  evaluator.tryEval = (node, scope) => {
    try {
      return evaluator.run(node, scope);
    } catch (error) {
      // Throws again once the limit is passed, so that no expression can pass over that.
      charge(ERROR_COST);
      return error;
    }
  };
}

/** Call it last: the environment takes no more declarations once it has evaluated. */
export function limitCost(environment: Environment): void {
  // A function's `this` is the environment's one evaluator.
  environment.registerFunction('meter(): bool', function (this: Evaluator) {
    meter(this);
    return true;
  });
  environment.evaluate('meter()');
}
