// Runs many pod cycles, and fails unless the daemon's descriptors, threads and memory stay flat.
// Run by hand in the test machine; see docs/testing.md.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { criClient } from './support/cri-client.ts';
import {
  assertNothingLeft,
  busybox,
  eventually,
  ok,
  scratch,
  startDaemon,
  startRegistry,
  tool,
  writeFile,
} from './support/index.ts';

const CYCLES = Number(process.env.DAVIT_TEST_CYCLES ?? 2000);
const SAMPLES = 10;
const WARM_UP_SAMPLES = 3;
const AT_ONCE = 4;
const ALLOWED_GROWTH = { descriptors: 0, threads: 0, rssMiB: 8, heapMiB: 1 };

assert(process.env.DAVIT_TEST_MACHINE, 'run this under test/support/machine');
assert(CYCLES > 0 && CYCLES % SAMPLES === 0, `DAVIT_TEST_CYCLES must be a multiple of ${SAMPLES}`);

// Loaded into the daemon. It collects first, so that only what is held counts.
const report = join(scratch(), 'memory.json');
const probe = writeFile(
  `${report}.cjs`,
  `process.on('SIGUSR2', () => {
    gc();
    setTimeout(() => fs.writeFileSync(${JSON.stringify(report)}, JSON.stringify(process.memoryUsage())), 300);
  });
  const fs = require('node:fs');`,
);
const registry = await startRegistry();
const daemon = await startDaemon({
  plugins: { '10-greeter': tool('nri-env') },
  env: { NODE_OPTIONS: `--expose-gc --require ${probe}` },
});
const cri = await criClient(daemon, await registry.push('busybox:latest', busybox()));

async function cycle() {
  const podSandboxId = await cri.runPod();
  const containerId = await cri.start(podSandboxId, 'exec sleep 1000');
  await cri.runtime.stopContainer({ containerId });
  await cri.runtime.removeContainer({ containerId });
  await cri.runtime.stopPodSandbox({ podSandboxId });
  await cri.runtime.removePodSandbox({ podSandboxId });
}

async function sample() {
  rmSync(report, { force: true });
  process.kill(daemon.pid, 'SIGUSR2');
  await eventually(() => existsSync(report) && readFileSync(report).length > 0);
  const { rss, heapUsed } = JSON.parse(readFileSync(report, 'utf8'));
  const count = (folder) => readdirSync(`/proc/${daemon.pid}/${folder}`).length;
  const mebibytes = (bytes) => Number((bytes / 2 ** 20).toFixed(1));
  return {
    descriptors: count('fd'),
    threads: count('task'),
    rssMiB: mebibytes(rss),
    heapMiB: mebibytes(heapUsed),
  };
}

const printRow = (cells) => console.log(cells.map((cell) => String(cell).padStart(12)).join(''));
const samples = [];
printRow(['cycles', ...Object.keys(ALLOWED_GROWTH)]);
for (let done = 0; samples.length < SAMPLES; ) {
  const goal = done + CYCLES / SAMPLES;
  await Promise.all(
    Array.from({ length: AT_ONCE }, async () => {
      while (done < goal) {
        done++;
        await cycle();
      }
    }),
  );
  samples.push(await sample());
  printRow([done, ...Object.values(samples.at(-1))]);
}

const plugins = JSON.parse(await ok(daemon.davit(['plugins', 'ls', '-o', 'json'])));
assert(plugins.find(({ name }) => name === 'greeter').calls >= CYCLES, 'the plugin missed cycles');
await assertNothingLeft(daemon);
cri.close();
await Promise.all([daemon.stop(), registry.stop()]);

// The lowest of three samples, since one may catch a passing peak.
const floor = (figure, from) => Math.min(...samples.slice(from, from + 3).map((each) => each[figure]));
for (const [figure, allowed] of Object.entries(ALLOWED_GROWTH)) {
  const growth = floor(figure, SAMPLES - 3) - floor(figure, WARM_UP_SAMPLES - 1);
  if (growth <= allowed) continue;
  console.log(`${figure} grew by ${growth.toFixed(1)} after warm-up; at most ${allowed} is allowed`);
  process.exitCode = 1;
}
if (!process.exitCode) console.log('flat');
