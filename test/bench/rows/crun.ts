// davit on crun, beside itself on runc. Debian's crun refuses the spec version that containerd writes.
import { alternate, type Bench } from '../bench.ts';
import { cycle } from '../cycles.ts';
import { podFloor } from '../floor.ts';

const ociRuntime = '/usr/bin/crun';

/** crun 1.8 refuses a hybrid host. */
export const machine = { MACHINE_CGROUPS: 'v1' };

export default async function (bench: Bench) {
  if (!bench.names.includes('davit')) return;
  const runtimes = [
    { name: 'crun' as const, side: await bench.start('davit', { ociRuntime }) },
    { name: 'runc' as const, side: await bench.start('davit') },
  ];
  const counts = { rounds: bench.size(20, 8), warmUp: 3 };
  const { crun = [], runc = [] } = await alternate(runtimes, counts, ({ side }) => cycle(side));
  const floor = await podFloor(bench, { ociRuntime });
  for (const phase of ['up', 'down'] as const) {
    bench.report({
      work: `On crun: pod ${phase}, bridge`,
      davit: crun.map((times) => times[phase]),
      beside: { name: 'davit on runc', samples: runc.map((times) => times[phase]) },
      floor: floor[phase],
    });
  }
}
