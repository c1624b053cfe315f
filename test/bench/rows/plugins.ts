// CreateContainer with no NRI plugin and with ten, each of which sets a variable.
import assert from 'node:assert/strict';
import { ok, tool } from '../../support/index.ts';
import { alternate, type Bench, type Side, type SideName } from '../bench.ts';
import { median } from '../figures.ts';

const PLUGINS = 10;

/** containerd carries on without a plugin that it has dropped, which would flatter it. */
async function assertAdjusted({ daemon }: Side, count: number) {
  const latest = await ok(daemon.crictl(['ps', '--latest', '--quiet']));
  const environment = await ok(daemon.crictl(['exec', '--sync', latest, 'env']));
  assert.equal(environment.match(/^ADJUSTED_BY_/gm)?.length ?? 0, count);
}

export default async function (bench: Bench) {
  const nodes = [];
  for (const count of [0, PLUGINS]) {
    const files = Array.from({ length: count }, (_, index) => [`${10 + index}-p${index}`, tool('cri-bench')]);
    for (const side of await bench.startSides({ plugins: Object.fromEntries(files) })) {
      const { pod } = await side.client.runPod();
      nodes.push({ name: `${side.name} ${count}`, side, pod, count });
    }
  }
  const counts = { rounds: bench.size(40, 10), warmUp: bench.size(10, 3) };
  const samples = await alternate(nodes, counts, async ({ side, pod }) => {
    return (await side.client.runContainer(pod, side.image)).create;
  });
  for (const { side, count } of nodes) await assertAdjusted(side, count);

  const of = (name: SideName, count: number) => samples[`${name} ${count}`] ?? [];
  const bySide = (figure: (name: SideName) => number[]) =>
    Object.fromEntries(bench.names.map((name) => [name, figure(name)]));
  const added = (name: SideName) => [(median(of(name, PLUGINS)) - median(of(name, 0))) / PLUGINS];
  bench.report({
    work: `CreateContainer, ${PLUGINS} Go plugins`,
    ...bySide((name) => of(name, PLUGINS)),
    target: 0.7,
  });
  bench.report({ work: '… with none', ...bySide((name) => of(name, 0)) });
  bench.report({ work: 'What each plugin adds', ...bySide(added), target: 1 });
}
