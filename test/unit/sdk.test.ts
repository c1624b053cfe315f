import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestHost } from 'davit/testing';

/** The container that comes of one plugin for each function, in order. */
async function adjusted(options, ...steps) {
  const host = createTestHost();
  for (const [at, step] of steps.entries()) {
    await host.load({ name: 'step', index: `1${at}`, createContainer: ({ adjust }) => step(adjust) });
  }
  return host.run(options);
}

test('what the builder sets reaches the spec', async () => {
  const unlimited = 2n ** 64n - 1n;
  const { spec } = await adjusted({}, (adjust) =>
    adjust
      .setAnnotation('a', 'b')
      .setEnv('A', 'overwritten')
      .setEnv('A', 'x=y')
      .setArgs(['echo', ''])
      .addGroup(44)
      .setRlimit('RLIMIT_CORE', { soft: 0, hard: unlimited })
      .setOomScoreAdj(0)
      .setIoPriority({ class: 'IOPRIO_CLASS_IDLE', priority: 3 })
      .setScheduler({ policy: 'SCHED_BATCH', nice: 5 })
      .addMount({ source: '/s', destination: '/d' })
      .addHook('createRuntime', { path: '/one' })
      .addHook('createRuntime', { path: '/two' })
      .addDevice({ path: '/dev/x', type: 'c', major: 1, minor: 3, access: 'r' })
      .addNetDevice('eth7', 'net0')
      .setResources({ cpu: { quota: -1 } })
      .setResources({ cpu: { cpus: '0' } })
      .setSysctl('net.core.somaxconn', '9')
      .setNamespace('ipc', '/ns')
      .setCgroupsPath('/elsewhere')
      .setMemoryPolicy({ mode: 'MPOL_BIND', nodes: '0' })
      .setSeccomp({ defaultAction: 'SCMP_ACT_ERRNO', defaultErrnoRet: 38 })
      .setRdt({ closID: 'gold' }),
  );
  const { process, linux } = spec;
  assert.deepEqual(spec.annotations, { a: 'b' });
  assert.deepEqual([process.env, process.args, process.user.additionalGids], [['A=x=y'], ['echo', ''], [44]]);
  assert.deepEqual(process.rlimits, [{ type: 'RLIMIT_CORE', soft: 0, hard: unlimited }]);
  assert.equal(process.oomScoreAdj, 0);
  assert.deepEqual(process.ioPriority, { class: 'IOPRIO_CLASS_IDLE', priority: 3 });
  assert.deepEqual([process.scheduler.policy, process.scheduler.nice], ['SCHED_BATCH', 5]);
  assert.deepEqual(spec.mounts, [{ source: '/s', destination: '/d', type: 'bind', options: ['rbind'] }]);
  assert.deepEqual(spec.hooks, { createRuntime: [{ path: '/one' }, { path: '/two' }] });
  assert.deepEqual(linux.devices, [{ path: '/dev/x', type: 'c', major: 1, minor: 3 }]);
  assert.deepEqual(linux.resources, {
    cpu: { quota: -1, cpus: '0' },
    devices: [{ allow: true, type: 'c', major: 1, minor: 3, access: 'r' }],
  });
  assert.deepEqual(linux.netDevices, { eth7: { name: 'net0' } });
  assert.deepEqual(linux.sysctl, { 'net.core.somaxconn': '9' });
  assert.deepEqual(linux.namespaces.at(-1), { type: 'ipc', path: '/ns' });
  assert.equal(linux.cgroupsPath, '/elsewhere');
  assert.deepEqual(linux.memoryPolicy, { mode: 'MPOL_BIND', nodes: '0' });
  assert.deepEqual([linux.seccomp.defaultAction, linux.seccomp.defaultErrnoRet], ['SCMP_ACT_ERRNO', 38]);
  assert.deepEqual(linux.intelRdt, { closID: 'gold' });
});

test('each removal removes', async () => {
  const { spec } = await adjusted(
    { env: { A: '1', B: '1' }, mounts: [{ destination: '/d' }] },
    (adjust) =>
      adjust
        .setAnnotation('a', 'b')
        .addDevice({ path: '/dev/x', type: 'c', major: 1, minor: 3 })
        .addNetDevice('eth7')
        .setSysctl('k', 'v')
        .setRdt({ closID: 'gold' }),
    (adjust) =>
      adjust
        .setEnv('A', '2')
        .setEnv('B', '2')
        .removeEnv('B')
        .removeMount('/d')
        .removeAnnotation('a')
        .removeDevice('/dev/x')
        .removeNetDevice('eth7')
        .removeSysctl('k')
        .removeNamespace('pid')
        .removeRdt(),
  );
  const { devices, netDevices, sysctl, intelRdt, namespaces } = spec.linux;
  assert.deepEqual([spec.process.env, namespaces], [['A=2'], [{ type: 'mount' }]]);
  assert.deepEqual([spec.mounts, spec.annotations, devices, netDevices, sysctl], [[], {}, [], {}, {}]);
  assert.equal(intelRdt, undefined);
});

test("another plugin's value is taken over only on purpose", async () => {
  const first = (adjust) => adjust.setEnv('A', '1').setArgs(['one']);
  await assert.rejects(
    adjusted({}, first, (adjust) => adjust.setArgs(['two'])),
    /10-step.*11-step/,
  );
  const { env, spec } = await adjusted({}, first, (adjust) =>
    adjust.removeEnv('A').setEnv('A', '2').setArgs(['two'], { override: true }),
  );
  assert.deepEqual([env, spec.process.args], [{ A: '2' }, ['two']]);
});

test('a value that the wire would read as something else is refused', async () => {
  for (const [step, message] of [
    [(adjust) => adjust.setEnv('-A', '1'), /starts with a dash/],
    [(adjust) => adjust.setAnnotation('', '1'), /is empty/],
    [(adjust) => adjust.setEnv('A=B', '1'), /invalid key/],
    [(adjust) => adjust.setArgs([]), /args: /],
    [(adjust) => adjust.setArgs(['', 'sh']), /args: /],
  ]) {
    await assert.rejects(adjusted({}, step), message);
  }
});

test('the narrowest annotation wins, even an empty one', async () => {
  const seen = [];
  const note = ({ annotation }) =>
    seen.push([annotation('k'), annotation('bare'), annotation('constructor')]);
  const host = createTestHost();
  await host.load({ name: 'reader', runPodSandbox: note, createContainer: note });
  const pod = await host.runPod({
    annotations: { k: 'all', 'k/pod': 'pod', 'k/container.a': '', bare: 'b' },
  });
  await pod.createContainer({ name: 'a' });
  await pod.createContainer({ name: 'b' });
  assert.deepEqual(
    seen,
    ['pod', '', 'pod'].map((value) => [value, 'b', undefined]),
  );
});

test('config gets its defaults, and a fault names the field', async () => {
  let seen;
  const properties = { size: { type: 'integer', default: 1 } };
  const plugin = {
    name: 'sized',
    config: { schema: { type: 'object', additionalProperties: false, properties } },
    configure: ({ config }) => (seen = config),
  };
  const load = (config) => createTestHost().load(plugin, { config });
  for (const [config, size] of [
    ['', 1],
    ['# nothing\n', 1],
    ['\ufeffsize: 2\r\n', 2],
    [{ size: 3 }, 3],
  ]) {
    await load(config);
    assert.deepEqual(seen, { size });
  }
  await assert.rejects(load('size: big'), /config of sized: size must be integer/);
  await assert.rejects(load('sise: 1'), /sise is not a known field \(known: size\)/);
  await assert.rejects(load('size: ['), /config of sized/);
  await assert.rejects(load('false'), /must be object/);
});
