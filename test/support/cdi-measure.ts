// Prints the time of one create through the test host, by the number of devices installed.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTestHost } from 'davit/testing';
import { cdiPlugin } from '../../plugins/cdi/plugin.ts';

const ROUNDS = 300;

function writeSpec(folder: string, file: string, count: number): void {
  const devices = Array.from({ length: count }, (_, index) => ({
    name: `${file}-${index}`,
    containerEdits: { env: [`INDEX=${index}`], deviceNodes: [{ path: '/dev/accel', hostPath: '/dev/zero' }] },
  }));
  writeFileSync(
    join(folder, `${file}.json`),
    JSON.stringify({ cdiVersion: '0.6.0', kind: 'a.org/x', devices }),
  );
}

async function measure(files: number, devicesPerFile: number): Promise<object> {
  const folder = mkdtempSync(join(tmpdir(), 'cdi-'));
  for (let file = 0; file < files; file++) writeSpec(folder, `f${file}`, devicesPerFile);
  const host = createTestHost();
  await host.load(cdiPlugin([folder]), { late: true, timeoutMs: 60_000 });
  const pod = await host.runPod();

  async function medianMs(rounds: number, fileOf: (round: number) => string): Promise<string | undefined> {
    const times: number[] = [];
    for (let round = 0; round < rounds; round++) {
      const cdiDevices = [`a.org/x=${fileOf(round)}-0`];
      const start = performance.now();
      await pod.createContainer({ cdiDevices });
      times.push(performance.now() - start);
    }
    return times.sort((a, b) => a - b)[rounds >> 1]?.toFixed(2);
  }

  const first = await medianMs(1, () => 'f0');
  const later = await medianMs(ROUNDS, () => 'f0');
  const afterNewSpec = await medianMs(ROUNDS, (round) => {
    writeSpec(folder, `new${round}`, 1);
    return `new${round}`;
  });
  await host.close();
  rmSync(folder, { recursive: true });
  return { devices: files * devicesPerFile, files, first, later, afterNewSpec };
}

// The first run only warms the JIT.
await measure(1, 10);
console.table([await measure(1, 10), await measure(1, 10_000), await measure(10_000, 1)]);
