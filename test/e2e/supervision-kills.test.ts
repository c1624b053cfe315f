import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { assertNothingLeft, eventually, tool } from '../support/index.ts';
import { supervised } from '../support/supervised.ts';

const KILLS = Number(process.env.DAVIT_TEST_KILLS ?? 100);

// The plugin is sent every workload, so the kills also land in calls for those that do not need it.
const { daemon, cri, status, runPod } = await supervised({
  plugins: { '10-moody': tool('nri-moody') },
  files: { 'etc/nri/plugins.d/moody.toml': '[needed_by]\nannotations = ["example.com/*"]\n' },
});

test(`${KILLS} kills of a needed plugin start no container without it, and fail none that skips it`, async () => {
  const sleep = { 'moody/sleep': '10ms' };
  const needing = await runPod({ annotations: { ...sleep, 'example.com/accel': '1' } });
  const plain = await runPod({ annotations: sleep });
  let killing = true;

  const tallies = [];

  async function stream(pod) {
    const tally = { outputs: [], errors: [] };
    tallies.push(tally);
    while (killing) {
      let containerId;
      try {
        containerId = await cri.create(pod, 'echo mood=$MOOD');
        await cri.runtime.startContainer({ containerId });
        tally.outputs.push((await cri.exited(containerId)).output);
      } catch (error) {
        tally.errors.push(error.message);
      }
      if (containerId) await cri.runtime.removeContainer({ containerId });
    }
    return tally;
  }

  async function kill() {
    let last;
    // From the launch on, so that some kills land in the handshake.
    for (const [count, delay] of fc.sample(fc.noBias(fc.nat(120)), { seed: 1, numRuns: KILLS }).entries()) {
      // On a slow machine the plugin might otherwise never live long enough to serve a container.
      if (count === KILLS >> 1) await eventually(() => tallies.every(({ outputs }) => outputs.length > 0));
      last = await eventually(async () => {
        const { pid } = await status('moody');
        return pid > 0 && pid !== last && pid;
      });
      await setTimeout(delay);
      await eventually(() => assert.equal(readFileSync(`/proc/${last}/comm`, 'utf8'), '10-moody\n'));
      process.kill(last, 'SIGKILL');
    }
  }

  const killer = kill().finally(() => {
    killing = false;
  });
  const [first, second, others] = await Promise.all([
    stream(needing),
    stream(needing),
    stream(plain),
    killer,
  ]);
  const outputs = [...first.outputs, ...second.outputs];
  const errors = [...first.errors, ...second.errors];
  const unadjusted = outputs.filter((output) => output !== 'mood=plain');
  const passedOver = others.outputs.filter((output) => output === 'mood=');
  console.log(
    `needing: ${outputs.length} started, ${unadjusted.length} unadjusted, ${errors.length} refused; ` +
      `others: ${others.outputs.length} started (${passedOver.length} without it), ${others.errors.length} failed; ` +
      `${(await status('moody')).failures} calls cut short`,
  );
  assert.deepEqual({ unadjusted, failed: others.errors }, { unadjusted: [], failed: [] });
  assert.ok(outputs.length > 0 && others.outputs.length > 0);
  for (const error of errors) assert.match(error, /needs plugin 10-moody/);

  assert.equal(await cri.output(needing, 'echo $MOOD'), 'plain');
  assert.equal((await status('moody')).restarts, KILLS);
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
