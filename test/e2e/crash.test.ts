import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { PodChurn, PullChurn, processOf, RunChurn, seeded } from '../support/churn.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, busybox, fixture, layer, tool } from '../support/index.ts';
import { SLEEP } from '../support/puppet.ts';

const KILLS = Number(process.env.DAVIT_TEST_KILLS ?? 20);
const SEED = Number(process.env.DAVIT_TEST_SEED ?? 1);

const { daemon, registry, image } = await fixture({
  plugins: { '10-new': tool('nri-puppet') },
  files: {
    'etc/nri/conf.d/new.conf': '{"record": "/dev/null"}',
    'etc/nri/conf.d/blockfile.conf': 'scratch_size_mib: 16',
  },
});
const layers = [1, 2].map((number) => layer({ [`file${number}`]: randomBytes(2 ** 20) }));
const pulled = await registry.push('pulled:latest', busybox({ layers }));

test(`${KILLS} kills of the daemon lose nothing and leave nothing (seed ${SEED})`, async (t) => {
  const random = seeded(SEED);
  const pods = [1, 2, 3].map((offset) => new PodChurn(seeded(SEED * 10 + offset), image));
  const clients = [...pods, new RunChurn(image), new PullChurn(pulled)];
  const interrupted: Record<string, number> = {};
  let cri = await criClient(daemon, image);
  t.after(() => cri.close());
  const witness = await cri.start(await cri.runPod(), SLEEP);
  const witnessProcess = await processOf(cri.runtime, witness);

  for (let kill = 1; kill <= KILLS; kill++) {
    let killed = false;
    // Counted in calls, so that a slow machine reaches as many kinds of moment as a quick one.
    const trigger = clients[Math.floor(random() * clients.length)];
    let callsToGo = Math.floor(random() * 3);
    let arm: (value?: unknown) => void;
    const armed = new Promise((resolve) => {
      arm = resolve;
    });
    const working = clients.map(async (client) => {
      try {
        while (!killed) {
          if (client === trigger && callsToGo-- === 0) arm();
          await client.step(cri);
          if (client instanceof PullChurn && client !== trigger) await sleep(20);
        }
      } catch (error) {
        if (!killed) throw new Error(`${client.doing} failed before kill ${kill}: ${error}`);
        interrupted[client.doing] = (interrupted[client.doing] ?? 0) + 1;
      }
    });
    await Promise.race([armed.then(() => sleep(random() * 200)), ...working]).finally(() => {
      killed = true;
    });
    await daemon.stop('SIGKILL');
    await Promise.all(working);
    cri.close();
    await daemon.start();
    cri = await criClient(daemon, image);
    for (const client of clients) await client.check(cri);
    assert.deepEqual(await processOf(cri.runtime, witness), witnessProcess);
  }
  t.diagnostic(`calls cut short: ${JSON.stringify(interrupted)}`);
  t.diagnostic(`rounds of strays: ${daemon.log().split('left processes at work').length - 1}`);

  await cri.images.pullImage({ image: { image: pulled } });
  const sizes = await cri.output(await cri.runPod(), 'cat /file1 /file2 | wc -c', {
    image: { image: pulled },
  });
  assert.equal(sizes, String(2 ** 21));
  await cri.removeAll();
  const { stdout } = await daemon.davit(['ps', '-a', '-o', 'json']);
  for (const { id } of JSON.parse(stdout)) await daemon.davit(['rm', '-f', id]);
  await assertNothingLeft(daemon);
  assert.deepEqual(daemon.log().match(/^.*"level":"error".*/gm) ?? [], []);
});
