import type { Device, ResourceSlice } from '../api.ts';
import { compileSelector } from '../cel/index.ts';

const MAX_VERDICTS_PER_DEVICE = 512;

/** Evaluates selectors on one device, each once. A failure is a verdict too. */
export class Verdicts {
  readonly #subject;
  readonly #known = new Map<string, boolean | Error>();

  constructor(driver: string, { attributes = {}, capacity = {}, allowMultipleAllocations = false }: Device) {
    this.#subject = { driver, attributes, capacity, allowMultipleAllocations };
  }

  of(expression: string): boolean | Error {
    let verdict = this.#known.get(expression);
    if (verdict !== undefined) return verdict;
    try {
      verdict = compileSelector(expression)(this.#subject);
    } catch (error) {
      verdict = error instanceof Error ? error : new Error(String(error));
    }
    if (this.#known.size >= MAX_VERDICTS_PER_DEVICE) this.#known.clear();
    this.#known.set(expression, verdict);
    return verdict;
  }
}

const bySlice = new WeakMap<ResourceSlice, { device: Device; verdicts: Verdicts }[]>();

/** Verdicts last as long as the slice's object does, whatever happens to other slices and to taint rules. */
export function devicesWithVerdicts(slice: ResourceSlice): { device: Device; verdicts: Verdicts }[] {
  const { driver, devices = [] } = slice.spec;
  const known =
    bySlice.get(slice) ?? devices.map((device) => ({ device, verdicts: new Verdicts(driver, device) }));
  bySlice.set(slice, known);
  return known;
}
