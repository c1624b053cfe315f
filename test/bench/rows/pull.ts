// A cold pull from a registry on loopback. Both sides find igzip on PATH. davit returns once the files are
// on disk; containerd by default does not wait for that, and neither does the floor.
import { execFileSync } from 'node:child_process';
import { scratch } from '../../support/tools.ts';
import { alternate, type Bench, timed } from '../bench.ts';
import { coldPull, discard } from '../cold-pull.ts';
import { pushLargeImage } from '../large-image.ts';

/** Megabytes and files, lowest first. */
const LAYERS = [
  [75, 5000],
  [45, 2500],
  [150, 7000],
  [115, 4500],
  [15, 1000],
] as const;

async function bareUnpack(blobPaths: string[]): Promise<number> {
  const folder = scratch();
  const script = 'for blob; do igzip -dc "$blob" | tar -x; done';
  const time = await timed(() =>
    execFileSync('bash', ['-eo', 'pipefail', '-c', script, '-', ...blobPaths], { cwd: folder }),
  );
  discard(folder);
  return time;
}

export default async function (bench: Bench) {
  const { registry } = await bench.registry();
  const shapes = LAYERS.map(([megabytes, files]) => ({ bytes: megabytes * 1e6, files }));
  const { reference, blobPaths } = await pushLargeImage(registry, 'layers', shapes);
  const sides = [...bench.names, 'floor' as const].map((name) => ({ name }));
  const samples = await alternate(sides, { rounds: bench.size(3, 1) }, async ({ name }) =>
    name === 'floor' ? bareUnpack(blobPaths) : (await coldPull(bench, name, reference)).time,
  );
  bench.report({ work: 'Cold pull and unpack, 5 layers, 400 MB in 20,000 files', ...samples, target: 0.6 });
}
