import assert from 'node:assert/strict';
import { join } from 'node:path';
import { afterEach, test } from 'node:test';
import { assertNothingLeft, eventually, scratch, writeFile } from '../support/index.ts';
import { memoryLimit, puppetFixture, SLEEP, STUBS, script, update } from '../support/puppet.ts';

const stage = await puppetFixture({ '10-new': {}, '20-old': {}, '30-meek': { manifest: 'allow = ["env"]' } });
const { daemon, heard, hostPod, memoryOf } = stage;
const { start, create, runtime, exited, status } = stage.cri;
const replying = (name, event, reply) => ({ annotations: script(name, { [event]: { reply } }) });
const limited = { linux: { resources: { memoryLimitInBytes: 64n << 20n } } };

afterEach(async () => {
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
});

for (const name of STUBS) {
  test(`${name} stub: replies to create, update and stop change other containers`, async () => {
    const pod = await hostPod();
    const other = await start(pod, SLEEP);
    const waiting = await create(pod, SLEEP);
    const to = (size) => ({
      reply: { update: [other, waiting, 'unknown'].map((id) => update(id, memoryLimit(size))) },
    });
    const annotations = script(name, {
      CreateContainer: to(100),
      UpdateContainer: to(90),
      StopContainer: to(80),
    });
    const containerId = await start(pod, SLEEP, { annotations });
    assert.equal(await memoryOf(other), 100);
    await runtime.startContainer({ containerId: waiting });
    assert.equal(await memoryOf(waiting), 100);
    await runtime.updateContainerResources({ containerId, linux: { memoryLimitInBytes: 70n << 20n } });
    assert.deepEqual([await memoryOf(other), await memoryOf(containerId)], [90, 70]);
    await runtime.stopContainer({ containerId });
    assert.equal(await memoryOf(other), 80);
    assert.equal((await status(other)).resources.linux.memoryLimitInBytes, 80n << 20n);
  });

  test(`${name} stub: a plugin overrides or refuses a client’s update`, async () => {
    const pod = await hostPod();
    const resize = (containerId) =>
      runtime.updateContainerResources({ containerId, linux: { memoryLimitInBytes: 70n << 20n } });
    const overridden = await start(
      pod,
      SLEEP,
      replying(name, 'UpdateContainer', { update: [update('$SELF', memoryLimit(50))] }),
    );
    await resize(overridden);
    assert.equal(await memoryOf(overridden), 50);
    const refused = await start(pod, SLEEP, {
      ...limited,
      annotations: script(name, { UpdateContainer: { fail: 'fixed size' } }),
    });
    await assert.rejects(resize(refused), /failed UpdateContainer: fixed size/);
    assert.equal(await memoryOf(refused), 64);
  });

  test(`${name} stub: an update that cannot be applied fails the create, unless the plugin ignores that`, async () => {
    const pod = await hostPod();
    const other = await start(pod, SLEEP);
    const asking = (resources, more?) =>
      create(pod, 'true', replying(name, 'CreateContainer', { update: [update(other, resources, more)] }));
    await assert.rejects(
      asking({ cpu: { cpus: '4000' } }),
      new RegExp(`-${name} could not update container`),
    );
    await asking({ cpu: { cpus: '4000' } }, { ignoreFailure: true });
    await assert.rejects(
      asking({ devices: [{ allow: true, type: 'c', access: 'r' }] }),
      /set resources.devices, but .*running/,
    );
    await assert.rejects(
      asking({ memory: { swappiness: { value: 7 } } }),
      /set resources.memory.swappiness, but/,
    );
  });

  test(`${name} stub: unsolicited updates work from inside a hook, and the failed ones come back`, async () => {
    const pod = await hostPod();
    const other = await start(pod, SLEEP);
    const push = {
      update: [
        update(other, memoryLimit(40)),
        update('$SELF', memoryLimit(30)),
        update('unknown', memoryLimit(1)),
      ],
    };
    for (const event of ['CreateContainer', 'StartContainer', 'PostStartContainer']) {
      const own = await start(pod, SLEEP, { annotations: script(name, { [event]: { push } }) });
      assert.deepEqual([await memoryOf(other), await memoryOf(own)], [40, 30], event);
      assert.deepEqual(
        heard(name, 'Pushed')
          .at(-1)
          .failed.map(({ containerId }) => containerId),
        ['unknown'],
      );
    }
  });

  test(`${name} stub: a plugin loops UpdateContainers while a client updates the same container`, async () => {
    const until = join(scratch(), 'enough');
    const push = { update: [update('$SELF', { cpu: { shares: { value: 333 } } })] };
    const earlier = heard(name, 'Pushed').length;
    const containerId = await start(await hostPod(), SLEEP, {
      annotations: script(name, { PostStartContainer: { push, until } }),
    });
    for (let size = 41n; size <= 50n; size++) {
      await runtime.updateContainerResources({ containerId, linux: { memoryLimitInBytes: size << 20n } });
    }
    writeFile(until, '');
    await eventually(() => heard(name, 'LoopEnded').length === 1);
    const pushes = heard(name, 'Pushed').slice(earlier);
    assert.ok(pushes.length > 1 && pushes.every(({ failed }) => failed?.length === 0));
    assert.equal(await memoryOf(containerId), 50);
    assert.equal((await status(containerId)).resources.linux.cpuShares, 333n);
  });

  test(`${name} stub: an eviction ends a container, running or yet to start, with the reason`, async () => {
    const pod = await hostPod();
    const victims = [await start(pod, SLEEP), await create(pod, SLEEP), await start(pod, SLEEP)];
    const evicting = (ids) => ({
      reply: { evict: ids.map((containerId) => ({ containerId, reason: 'make room' })) },
    });
    const annotations = script(name, {
      CreateContainer: evicting(victims.slice(0, 2)),
      UpdateContainer: evicting(victims.slice(2)),
    });
    const containerId = await start(pod, SLEEP, { annotations });
    await runtime.updateContainerResources({ containerId, linux: { cpuShares: 5n } });
    for (const victim of victims) {
      const { reason, message } = await eventually(async () => {
        const now = await status(victim);
        return now.finishedAt > 0n && now;
      });
      assert.deepEqual([reason, message], ['Evicted', 'make room']);
      await assert.rejects(runtime.startContainer({ containerId: victim }), /is exited/);
    }
    await runtime.stopContainer({ containerId });
    assert.notEqual((await exited(containerId)).reason, 'Evicted');
  });
}

test('conflicting updates name both plugins, and `allow` covers updates', async () => {
  const pod = await hostPod();
  const other = await start(pod, SLEEP, limited);
  const steps = { CreateContainer: { reply: { update: [update(other, memoryLimit(32))] } } };
  const both = { ...script('new', steps), ...script('old', steps) };
  await assert.rejects(create(pod, 'true', { annotations: both }), /10-new.*20-old/);
  await assert.rejects(create(pod, 'true', { annotations: script('meek', steps) }), /30-meek.*allow/);
  await create(pod, 'true', {
    annotations: script('meek', { CreateContainer: { push: steps.CreateContainer.reply } }),
  });
  assert.equal(heard('meek', 'Pushed').at(-1).failed.length, 1);
  assert.equal(await memoryOf(other), 64);
});

test('updates in the reply to Synchronize reach containers older than the daemon', async () => {
  const pod = await hostPod();
  const containers = [await start(pod, SLEEP), await start(pod, SLEEP)];
  await daemon.stop();
  for (const [at, name] of STUBS.entries()) {
    const Synchronize = { reply: { update: [update(containers[at], memoryLimit(48))] } };
    daemon.write(`etc/nri/conf.d/${name}.conf`, JSON.stringify({ script: { Synchronize } }));
  }
  await stage.restart([]);
  for (const id of containers) await eventually(async () => (await memoryOf(id)) === 48);
});
