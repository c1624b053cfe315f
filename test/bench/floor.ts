// What a pod costs with no daemon: no runtime that calls the same programs can be much quicker.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { addProgram, checkout, ok, run, scratch, writeFile } from '../support/index.ts';
import { type Bench, network, RUNC } from './bench.ts';

/** The runtime's own example spec, on a root that holds busybox. */
export async function bundle(ociRuntime: string, command: string[]): Promise<string> {
  const folder = scratch();
  addProgram(join(folder, 'rootfs'), '/bin/busybox');
  await ok(run(ociRuntime, ['spec'], { cwd: folder }));
  const file = join(folder, 'config.json');
  const spec = JSON.parse(readFileSync(file, 'utf8'));
  Object.assign(spec.process, { terminal: false, args: ['busybox', ...command] });
  // A pod's container makes no network namespace.
  spec.linux.namespaces = spec.linux.namespaces.filter(({ type }: { type: string }) => type !== 'network');
  spec.linux.cgroupsPath = '/floor';
  writeFile(file, JSON.stringify(spec));
  return folder;
}

export async function podFloor(bench: Bench, { hostNetwork = false, ociRuntime = RUNC }) {
  const args = [ociRuntime, await bundle(ociRuntime, ['sleep', '86400']), String(bench.size(15, 4))];
  if (!hostNetwork) {
    const { plugins, ...list } = network();
    args.push(writeFile(join(scratch(), 'bridge.json'), JSON.stringify({ ...list, ...plugins[0] })));
  }
  const output = await ok(run(join(checkout, 'test/bench/floor'), args));
  const lines = output.split('\n').slice(1);
  const column = (index: number) => lines.map((line) => Number(line.split(' ')[index]) / 1000);
  return { up: column(0), down: column(1) };
}
