// davit on a node of 1,100 containers, beside itself on a node of 110.
import { type Bench, inParallel, type Side } from '../bench.ts';
import { cycles } from '../cycles.ts';
import { killAndRestart } from '../restart.ts';

const PODS = 11;

async function measure(bench: Bench, side: Side, containers: number) {
  const restart = [];
  for (let round = 0; round < 3; round++) restart.push((await killAndRestart(side, containers)) / containers);
  const { davit = [] } = await cycles(bench, [side]);
  const list = [];
  for (let round = 0; round < 20; round++)
    list.push((await side.client.awaitRunning(containers)) / containers);
  return { up: davit.map(({ up }) => up), down: davit.map(({ down }) => down), list, restart };
}

export default async function (bench: Bench) {
  if (!bench.names.includes('davit')) return;
  const side = await bench.start('davit');
  const pods: string[] = [];
  while (pods.length < PODS) pods.push((await side.client.runPod()).pod);
  const add = (count: number) =>
    inParallel(count, 4, (index) => side.client.runContainer(pods[index % PODS] as string, side.image));

  const few = bench.size(110, 11);
  const many = few * 10;
  await add(few);
  const small = await measure(bench, side, few);
  await add(many - few);
  const large = await measure(bench, side, many);
  for (const [field, work] of [
    ['up', 'pod up'],
    ['down', 'pod down'],
    ['list', 'listing, per container'],
    ['restart', 'restart, per container'],
  ] as const) {
    bench.report({
      work: `${many.toLocaleString('en')} containers: ${work}`,
      davit: large[field],
      beside: { name: `davit at ${few}`, samples: small[field] },
      target: 1.3,
    });
  }
}
