// The cdi plugin with 10,000 devices and with 1,000, in the test host, so that no other work hides its share.
import { createTestHost } from 'davit/testing';
import { cdiPlugin } from '../../../plugins/cdi/plugin.ts';
import { scratch, writeFile } from '../../support/tools.ts';
import { alternate, type Bench, timed } from '../bench.ts';

function writeSpec(folder: string, file: string, count: number): void {
  const devices = Array.from({ length: count }, (_, index) => ({
    name: `${file}-${index}`,
    containerEdits: { env: [`INDEX=${index}`], deviceNodes: [{ path: '/dev/accel', hostPath: '/dev/zero' }] },
  }));
  writeFile(`${folder}/${file}.json`, JSON.stringify({ cdiVersion: '0.6.0', kind: 'a.org/x', devices }));
}

function install(name: 'large' | 'small', devices: number, isOneFile: boolean) {
  const folder = scratch();
  if (isOneFile) writeSpec(folder, 'f0', devices);
  else for (let file = 0; file < devices; file++) writeSpec(folder, `f${file}`, 1);
  return { name, devices, folder };
}

async function createTimes({ devices, folder }: ReturnType<typeof install>) {
  const host = createTestHost();
  await host.load(cdiPlugin([folder]), { late: true, timeoutMs: 60_000 });
  const pod = await host.runPod();
  const create = (file: string) => timed(() => pod.createContainer({ cdiDevices: [`a.org/x=${file}-0`] }));
  const times = { first: [((await create('f0')) * 1000) / devices], later: [] as number[] };
  for (let round = 0; round < 100; round++) {
    writeSpec(folder, 'fresh', 1);
    times.later.push(await create('fresh'));
  }
  await host.close();
  return times;
}

export default async function (bench: Bench) {
  if (!bench.names.includes('davit')) return;
  for (const isOneFile of [true, false]) {
    const sides = [install('large', 10_000, isOneFile), install('small', 1000, isOneFile)];
    const { large = [], small = [] } = await alternate(
      sides,
      { rounds: bench.size(3, 1), warmUp: 1 },
      createTimes,
    );
    for (const [field, step] of [
      ['first', 'first create, per 1,000'],
      ['later', 'a create after a spec changes'],
    ] as const) {
      bench.report({
        work: `10,000 CDI devices in ${isOneFile ? 'one file' : 'a file each'}, ${step}`,
        davit: large.flatMap((times) => times[field]),
        beside: { name: '1,000', samples: small.flatMap((times) => times[field]) },
        target: 1.3,
      });
    }
  }
}
