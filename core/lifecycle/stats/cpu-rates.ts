/** Two clients may ask in quick succession, and a rate over so short a time is noise. */
const SHORTEST_WINDOW_NANOS = 1_000_000_000n;
const NANOCORES_PER_CORE = 1_000_000_000n;

export interface CpuSample {
  at: bigint;
  used: bigint;
}

/** Turns CPU time into a rate over the time since it was last asked for, so nothing samples while idle. */
export class CpuRates {
  readonly #last = new WeakMap<object, CpuSample & { rate?: bigint }>();

  /** The first rate is the mean since `startedAt`; without that there is none. */
  nanoCores(owner: object, sample: CpuSample, startedAt?: bigint): bigint | undefined {
    const last = this.#last.get(owner);
    const from = last ?? (startedAt === undefined ? undefined : { at: startedAt, used: 0n });
    // The clock may have been set back, or the cgroup made anew.
    if (!from || sample.at <= from.at || sample.used < from.used) {
      this.#last.set(owner, sample);
      return undefined;
    }
    if (last?.rate !== undefined && sample.at - last.at < SHORTEST_WINDOW_NANOS) return last.rate;
    const rate = ((sample.used - from.used) * NANOCORES_PER_CORE) / (sample.at - from.at);
    this.#last.set(owner, { ...sample, rate });
    return rate;
  }
}
