// Whole pod cycles on the bridge, several at a time.
import { alternate, type Bench, inParallel, timed } from '../bench.ts';
import { cycle } from '../cycles.ts';

const WIDTH = 8;

export default async function (bench: Bench) {
  const sides = await bench.startSides();
  for (const side of sides) await inParallel(WIDTH, WIDTH, () => cycle(side));
  const count = bench.size(32, 16);
  const samples = await alternate(sides, { rounds: bench.size(3, 1) }, async (side) => {
    return (await timed(() => inParallel(count, WIDTH, () => cycle(side)))) / count;
  });
  bench.report({ work: `Whole pod cycles, ${WIDTH} at a time, per cycle`, ...samples, target: 0.5 });
}
