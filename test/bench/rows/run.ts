// The two commands, from their start to their exit. ctr gives a container no network unless asked.
import { Daemon, ok, run } from '../../support/index.ts';
import { alternate, type Bench, RUNC, type Side, timed } from '../bench.ts';
import { bundle } from '../floor.ts';

function runTrue({ daemon, image }: Side) {
  if (daemon instanceof Daemon) return daemon.davit(['run', '--rm', '--network', 'none', image, 'true']);
  return daemon.ctr(['-n', 'k8s.io', 'run', '--rm', '--runc-binary', RUNC, image, 'bench', 'true']);
}

export default async function (bench: Bench) {
  const folder = await bundle(RUNC, ['true']);
  const commands = [
    ...(await bench.startSides()).map((side) => ({ name: side.name, start: () => runTrue(side) })),
    { name: 'floor' as const, start: () => run(RUNC, ['run', '--bundle', folder, 'floor']) },
    { name: 'node' as const, start: () => run(process.execPath, ['--eval', '']) },
  ];
  const counts = { rounds: bench.size(30, 8), warmUp: 3 };
  const { node, ...samples } = await alternate(commands, counts, ({ start }) => timed(() => ok(start())));
  bench.report({ work: '`davit run --rm` beside `ctr run --rm`', ...samples, target: 0.9 });
  bench.report({ work: '… starting node', floor: node });
}
