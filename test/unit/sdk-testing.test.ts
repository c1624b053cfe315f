import assert from 'node:assert/strict';
import { test } from 'node:test';
import { definePlugin } from 'davit/sdk';
import { createTestHost } from 'davit/testing';
import { EVENT_NAMES } from '../../core/nri/events.ts';

async function hostWith(...plugins) {
  const host = createTestHost();
  for (const plugin of plugins) await host.load(plugin);
  return host;
}

function recorder(heard) {
  const hooks = EVENT_NAMES.map((name) => [name, () => heard.push(name)]);
  return { name: 'recorder', index: '00', ...Object.fromEntries(hooks) };
}

const setter = (name, index, value) =>
  definePlugin({ name, index, createContainer: ({ adjust }) => adjust.setEnv('A', value) });

test('a plugin hears a whole life in order', async () => {
  const heard = [];
  const host = await hostWith(recorder(heard));
  const container = await host.run();
  await container.update({ cpu: { shares: 2 } });
  await container.pod.update({ cpu: { shares: 4 } });
  await container.pod.remove();
  await container.pod.remove();
  assert.equal(
    heard.join(' '),
    'runPodSandbox createContainer validateContainerAdjustment postCreateContainer startContainer ' +
      'postStartContainer updateContainer postUpdateContainer updatePodSandbox postUpdatePodSandbox ' +
      'stopContainer stopPodSandbox removeContainer removePodSandbox',
  );
  assert.equal(container.state, 'removed');
  await assert.rejects(container.start(), /cannot start container-2: it is removed/);
  await assert.rejects(container.pod.createContainer(), /pod-1 is removed/);
});

test('a conflict names both plugins, and the failed create is undone', async () => {
  const heard = [];
  const host = await hostWith(setter('b', '20', '2'), setter('a', '10', '1'), recorder(heard));
  await assert.rejects(host.run(), /10-a.*20-b/);
  assert.deepEqual(heard.slice(2), [
    'stopContainer',
    'removeContainer',
    'stopPodSandbox',
    'removePodSandbox',
  ]);
});

test('late and allow act as in a manifest', async () => {
  const host = await hostWith(setter('b', '20', '2'));
  const late = await host.load(setter('a', '10', '1'), { late: true });
  assert.deepEqual((await host.run({ env: { A: '0' } })).changes, [
    { plugin: '20-b', field: 'env[A]', from: '0', to: '2' },
    { plugin: '10-a', field: 'env[A]', from: '2', to: '1' },
  ]);
  await late.restart({ allow: ['mounts'] });
  await assert.rejects(host.run(), /10-a may not change env/);
  await late.stop();
  assert.equal((await host.run()).env.A, '2');
});

test('a validator rejects, and a CDI name needs a resolver', async () => {
  const host = await hostWith({
    name: 'guard',
    validateContainerAdjustment: ({ container, reject }) => container.name === 'bad' && reject('not you'),
  });
  await assert.rejects(host.run({ name: 'bad' }), /50-guard rejected the container: not you/);
  await assert.rejects(host.run({ cdiDevices: ['a.b/c=d'] }), /no plugin resolves CDI device a.b\/c=d/);
  await host.load({ name: 'cdi', createContainer: ({ adjust }) => adjust.markCdiDeviceResolved('a.b/c=d') });
  assert.equal((await host.run({ cdiDevices: ['a.b/c=d'] })).state, 'running');
});

test('a value that no runtime takes is refused', async () => {
  const host = await hostWith({
    name: 'limits',
    createContainer: ({ adjust }) => adjust.setRlimit('RLIMIT_CORE', { soft: 2, hard: 1 }),
  });
  await assert.rejects(host.run(), /RLIMIT_CORE.*soft limit 2 is above/);
});

test('a restart synchronizes fresh state with what is live', async () => {
  const host = createTestHost();
  const seen = [];
  const plugin = await host.load(() => {
    const known = [];
    return definePlugin({
      name: 'counter',
      synchronize({ pods, containers, update }) {
        known.push(...containers.map(({ id }) => id));
        seen.push([pods.length, known]);
        for (const id of known) update(id, { cpu: { cpus: '1' } });
      },
      shutdown: () => seen.push('shutdown'),
    });
  });
  const [kept, gone] = [await host.run(), await host.run()];
  await gone.stop();
  await plugin.restart();
  await host.close();
  assert.deepEqual(seen, [[0, []], 'shutdown', [2, [kept.id]], 'shutdown']);
  assert.deepEqual(kept.spec.linux.resources, { cpu: { cpus: '1' } });
});

test('updates and evictions reach other containers', async () => {
  let runtime;
  const host = createTestHost();
  const [first, second] = [await host.run({ resources: { memory: { swap: 9 } } }), await host.run()];
  await host.load({
    name: 'balancer',
    configure: (event) => ({ runtime } = event),
    createContainer({ update, evict }) {
      update(first.id, { memory: { limit: 5 } });
      evict(second.id, 'no room');
    },
    updateContainer: ({ container, resources, update }) =>
      update(container.id, { cpu: { shares: resources.cpu.shares * 2 } }),
  });
  await host.run();
  assert.deepEqual(host.evictions, [{ id: second.id, reason: 'no room' }]);
  assert.equal(second.state, 'stopped');
  const pids = { pids: { limit: 7 } };
  assert.deepEqual(await runtime.updateContainers({ [first.id]: pids, [second.id]: pids }), [second.id]);
  assert.deepEqual(host.updates, [
    { id: first.id, resources: { memory: { limit: 5 } } },
    { id: first.id, resources: pids },
  ]);
  await first.update({ cpu: { shares: 3 } });
  assert.deepEqual(first.spec.linux.resources, {
    memory: { swap: 9, limit: 5 },
    cpu: { shares: 6 },
    ...pids,
  });
  await runtime.evictContainer(first.id, 'done');
  assert.equal(first.state, 'stopped');
});

test('a hook that cannot refuse is recorded, and one that hangs times out', async (t) => {
  const host = await hostWith({ name: 'sloppy', stopContainer: () => assert.fail('oops') });
  await (await host.run()).remove();
  assert.deepEqual(
    host.errors.map(({ message }) => message),
    ['plugin 50-sloppy failed StopContainer: oops'],
  );
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const runPodSandbox = () => new Promise(() => t.mock.timers.tick(1000));
  await host.load({ name: 'stuck', runPodSandbox }, { timeoutMs: 1000 });
  await assert.rejects(host.runPod(), { code: 'DeadlineExceeded' });
  await assert.rejects(host.load({ name: 'a b' }), /may hold only letters/);
});
