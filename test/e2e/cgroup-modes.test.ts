import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { checkout, ok, run } from '../support/index.ts';

const onMachine = (mode) =>
  ok(
    run(
      join(checkout, 'test/support/machine'),
      [process.execPath, '--import', 'tsx', 'test/support/cgroup-probe.ts'],
      {
        env: { MACHINE_CGROUPS: mode },
        cwd: checkout,
      },
    ),
  ).then(JSON.parse);

test("a container runs on the host's cgroups, in a cgroup of its own", async () => {
  assert.match((await onMachine('host')).cgroups, /\/davit-[0-9a-f]{64}\/[0-9a-f]{64}$/m);
});

test('crun is chosen where the unified hierarchy is not mixed in', async () => {
  assert.deepEqual((await onMachine('v1')).runtimes, ['crun']);
});

test('on cgroup v2 a container has a cgroup namespace of its own, and doctor names its runtime', async () => {
  const { cgroups, inside, runtimes, advised } = await onMachine('v2');
  assert.match(cgroups, /^0::.*\/davit-[0-9a-f]{64}\/[0-9a-f]{64}/m);
  assert.match(inside, /^0::\/$/m);
  assert.deepEqual(runtimes, [advised]);
});
