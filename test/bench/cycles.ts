import { alternate, type Bench, type Side } from './bench.ts';
import type { PodOptions } from './client.ts';

/** Brings a pod with one container up and down again. */
export async function cycle({ client, image }: Side, options?: PodOptions) {
  const up = await client.up(image, options);
  return { ...up, ...(await client.down(up.pod)) };
}

export function cycles(bench: Bench, sides: Side[], options?: PodOptions) {
  const counts = { rounds: bench.size(30, 10), warmUp: bench.size(5, 2) };
  return alternate(sides, counts, (side) => cycle(side, options));
}
