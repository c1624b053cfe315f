// One layer, and one with ten times the bytes and the files.
import type { Bench } from '../bench.ts';
import { coldPull } from '../cold-pull.ts';
import { pushLargeImage } from '../large-image.ts';

const FILES_PER_MB = 5;

async function pulls(bench: Bench, megabytes: number) {
  const { registry } = await bench.registry();
  const shape = { bytes: megabytes * 1e6, files: megabytes * FILES_PER_MB };
  const { reference } = await pushLargeImage(registry, `layer-${megabytes}`, [shape]);
  const samples = {
    name: `${megabytes.toLocaleString('en')} MB`,
    time: [] as number[],
    peak: [] as number[],
  };
  for (let round = 0; round < bench.size(3, 1); round++) {
    const { time, peak } = await coldPull(bench, 'davit', reference);
    samples.time.push((time * 100) / megabytes);
    samples.peak.push(peak);
  }
  return samples;
}

export default async function (bench: Bench) {
  if (!bench.names.includes('davit')) return;
  const megabytes = bench.size(4000, 1000);
  const small = await pulls(bench, megabytes / 10);
  const large = await pulls(bench, megabytes);
  for (const [field, work, unit] of [
    ['time', 'time per 100 MB', 'ms'],
    ['peak', "the daemon's peak RSS", 'MB'],
  ] as const) {
    const beside = { name: small.name, samples: small[field] };
    bench.report({ work: `A ${large.name} layer, ${work}`, unit, davit: large[field], beside, target: 1.3 });
  }
}
