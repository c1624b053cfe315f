// How much longer a command takes when it is the first to need an on-demand plugin.
import assert from 'node:assert/strict';
import { type Daemon, ok } from '../../support/index.ts';
import { type Bench, timed } from '../bench.ts';

const CDI_SPEC = {
  cdiVersion: '0.6.0',
  kind: 'example.com/accel',
  devices: [{ name: '0', containerEdits: { env: ['ACCEL=0'] } }],
};

export default async function (bench: Bench) {
  if (!bench.names.includes('davit')) return;
  const side = await bench.start('davit', { files: { 'etc/cdi/accel.json': JSON.stringify(CDI_SPEC) } });
  const daemon = side.daemon as Daemon;
  const davit = (args: string[]) => ok(daemon.davit(args));
  const run = (...flags: string[]) => ['run', '--rm', '--network', 'none', ...flags, side.image, 'true'];
  const isUp = async (plugin: string) => {
    const plugins: { name: string; state: string }[] = JSON.parse(
      await davit(['plugins', 'ls', '-o', 'json']),
    );
    return plugins.some(({ name, state }) => name === plugin && state === 'ready');
  };

  await davit(run());
  const manifest = await davit(['continuity', 'build', '--image', side.image]);
  const uses = {
    blockfile: ['snapshots', 'ls', '--snapshotter', 'blockfile'],
    cdi: run('--device', 'example.com/accel=0'),
    continuity: run('-a', `continuity.davit.dev/manifest=${manifest}`),
    dra: ['get', 'deviceclasses'],
    netdev: ['netdev', 'ls'],
    numa: run('-a', 'numa.davit.dev/exclusive-cpus=0'),
    pods: ['get', 'pods'],
  };
  const delays = new Map(Object.keys(uses).map((plugin): [string, number[]] => [plugin, []]));
  for (let round = 0; round < bench.size(3, 1); round++) {
    await daemon.restart();
    await davit(run());
    for (const [plugin, args] of Object.entries(uses)) {
      assert(!(await isUp(plugin)), `${plugin} was up before its first use`);
      const first = await timed(() => davit(args));
      const second = await timed(() => davit(args));
      assert(await isUp(plugin), `${plugin} did not start`);
      delays.get(plugin)?.push(first - second);
    }
  }
  for (const [plugin, samples] of delays)
    bench.report({ work: `First use of ${plugin}: delay`, davit: samples });
}
