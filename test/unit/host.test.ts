import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DavitError } from '../../core/base/errors.ts';
import { containerSubject, gate, podSubject, startBench } from '../support/host-bench.ts';

const plain = podSubject('plain');
const asking = podSubject('asking', { 'example.com/accel': '1' });
const onlyWhenAsked = 'calls = "needed"\n[needed_by]\nannotations = ["example.com/*"]\n';
const setEnv = (key, value = '1') => ({ adjust: { env: [{ key, value }] } });
const cpus = (containerId, cpus) => ({ containerId, linux: { resources: { cpu: { cpus } } } });

test('plugins run in index order, see earlier changes, and a conflict names both', async (t) => {
  const { connect, create } = await startBench(t);
  await connect('20-b', ['createContainer'], {
    createContainer: ({ container }) =>
      container.id === 'clash' ? setEnv('A') : setEnv('B', container.env[0]),
  });
  await connect('10-a', ['createContainer'], { createContainer: () => setEnv('A') });
  const { spec, trace } = await create(containerSubject('c', plain));
  assert.deepEqual(spec.process.env, ['A=1', 'B=A=1']);
  assert.deepEqual(
    trace.map(({ plugin }) => plugin),
    ['10-a', '20-b'],
  );
  await assert.rejects(create(containerSubject('clash', plain)), /10-a and 20-b/);
});

test('a late reply fails that call alone, and only for a workload that needs the plugin', async (t) => {
  const manifest = 'etc/nri/plugins.d/slow.toml';
  const needed = '[needed_by]\nannotations = ["example.com/*"]';
  const { host, connect, status, write } = await startBench(t, {
    [manifest]: `timeout = "300ms"\n${needed}`,
  });
  let hangs = true;
  await connect('10-slow', ['runPodSandbox'], { runPodSandbox: () => (hangs ? gate().opened : {}) });
  await host.runPod(plain);
  await assert.rejects(host.runPod(asking), /needs plugin 10-slow, but it did not answer RunPodSandbox/);
  await host.stopPod(asking);
  await host.removePod(asking);
  hangs = false;
  write(manifest, needed);
  await host.runPod(asking);
  assert.deepEqual([status('slow').calls, status('slow').failures], [3, 2]);
});

test('a required plugin that is absent fails its workloads only, and is waited for', async (t) => {
  const files = { 'etc/nri/plugins.d/accel.toml': onlyWhenAsked };
  const impatient = await startBench(t, files, { plugin_wait_timeout: '20ms' });
  await impatient.create(containerSubject('c', plain));
  await assert.rejects(
    impatient.create(containerSubject('d', asking)),
    /needs plugin accel.*neither installed/,
  );

  const { create, connect } = await startBench(t, files);
  const waiting = create(containerSubject('d', asking));
  await connect('10-accel', ['createContainer'], { createContainer: () => setEnv('ACCEL') });
  const { spec, needs } = await waiting;
  assert.deepEqual([spec.process.env, needs], [['ACCEL=1'], ['accel']]);
});

test('objects made before, across and during a sync each reach the plugin once', async (t) => {
  const { connect, create, until } = await startBench(t, {}, { plugin_request_timeout: '1m' });
  const [entered, held, syncing, synced] = [gate(), gate(), gate(), gate()];
  await connect('20-holder', ['createContainer'], {
    createContainer: async ({ container }) => {
      if (container.id !== 'across') return {};
      entered.open();
      return held.opened;
    },
  });
  await create(containerSubject('before', plain));
  const across = create(containerSubject('across', plain));
  await entered.opened;
  const seen = [];
  await connect('10-new', ['createContainer'], {
    synchronize: ({ containers }) => {
      seen.push(...containers.map(({ id }) => `sync ${id}`));
      syncing.open();
      return synced.opened;
    },
    createContainer: ({ container }) => void seen.push(`create ${container.id}`),
  });
  await until('new', ({ state }) => state === 'synchronizing');
  held.open();
  await syncing.opened;
  const during = create(containerSubject('during', plain));
  synced.open();
  await Promise.all([across, during]);
  assert.deepEqual(seen, ['sync before', 'sync across', 'create during']);
});

test('a slow plugin holds up no workload that skips it, and a stale update loses to a newer one', async (t) => {
  const { connect, create, updates } = await startBench(t, {
    'etc/nri/plugins.d/slow.toml': `timeout = "1m"\n${onlyWhenAsked}`,
  });
  const [entered, held] = [gate(), gate()];
  const replies = { first: [cpus('other', '0-2')], second: [cpus('other', '0-1'), cpus('first', '3')] };
  await connect('10-pin', ['createContainer'], {
    createContainer: ({ container }) => ({ update: replies[container.id] }),
  });
  await connect('20-slow', ['createContainer'], {
    createContainer: () => {
      entered.open();
      return held.opened;
    },
  });
  await create(containerSubject('other', plain));
  const first = create(containerSubject('first', asking));
  await entered.opened;
  await create(containerSubject('second', plain));
  held.open();
  await first;
  assert.deepEqual(updates, [
    ['other', { cpu: { cpus: '0-1' } }],
    ['first', { cpu: { cpus: '3' } }],
  ]);
});

test('a plugin may update and evict from inside a handler', async (t) => {
  const { host, connect, create, updates, evictions } = await startBench(t);
  const container = containerSubject('c', plain);
  await create(container);
  let failed;
  const { runtime } = await connect('10-p', ['updateContainer'], {
    updateContainer: async () => {
      ({ failed } = await runtime.updateContainers({
        update: [cpus('c', '0'), cpus('gone', '0')],
        evict: [{ containerId: 'c' }],
      }));
      return { update: [cpus('c', '1')] };
    },
  });
  const { resources } = await host.updateContainer(container, { memory: { limit: 5 } });
  assert.deepEqual(resources, { memory: { limit: 5 }, cpu: { cpus: '1' } });
  assert.deepEqual([updates, evictions], [[['c', { cpu: { cpus: '0' } }]], ['c']]);
  assert.deepEqual(
    failed.map(({ containerId }) => containerId),
    ['gone'],
  );
});

test('a late plugin serves what another late plugin asks for, and hears of the pod’s end', async (t) => {
  const late = 'late = true\ncalls = "needed"\n[needed_by]\n';
  const { host, connect, create } = await startBench(t, {
    'etc/nri/plugins.d/mover.toml': `${late}net_devices = true`,
    'etc/nri/plugins.d/resolver.toml': `${late}cdi_devices = true`,
  });
  const stopped = [];
  await connect('10-mover', ['createContainer', 'stopPodSandbox'], {
    createContainer: () => ({ adjust: { linux: { netDevices: { '-eth9': {} } } } }),
    stopPodSandbox: ({ pod }) => void stopped.push(pod.id),
  });
  await connect('20-resolver', ['createContainer'], {
    createContainer: () => ({
      adjust: { resolvedCdiDevices: ['a.com/b=0'], linux: { netDevices: { eth9: {} } } },
    }),
  });
  await connect('30-asker', ['createContainer'], {
    createContainer: () => ({ adjust: { cdiDevices: [{ name: 'a.com/b=0' }] } }),
  });
  for (const pod of [plain, asking]) await host.runPod(pod);
  const { trace } = await create(containerSubject('c', plain));
  assert.deepEqual(
    trace.map(({ plugin }) => plugin),
    ['30-asker', '20-resolver', '10-mover'],
  );
  await assert.rejects(
    create(containerSubject('d', plain, ['a.com/b=7'])),
    /no plugin resolves CDI device a.com\/b=7/,
  );
  for (const pod of [plain, asking, plain]) await host.stopPod(pod);
  assert.deepEqual(stopped, ['plain']);
});

test('errors, validators and what the runtime cannot do all fail the create with the reason', async (t) => {
  const { connect, create } = await startBench(
    t,
    {},
    { default_validator: { enable: true, reject_sysctl_adjustment: true } },
  );
  const adjustments = { net: { netDevices: { eth9: {} } }, sysctl: { sysctl: { 'net.a': '1' } } };
  await connect('10-p', ['createContainer', 'validateContainerAdjustment'], {
    createContainer: ({ container }) => {
      if (container.id === 'error') throw new DavitError('Unavailable', 'no\nslot');
      return { adjust: { linux: adjustments[container.id] } };
    },
    validateContainerAdjustment: ({ container }) => ({
      reject: container.id === 'vetoed',
      reason: 'not today',
    }),
  });
  const reasons = {
    error: /10-p failed CreateContainer: no slot/,
    net: /10-p set net_devices, but oldrun/,
    sysctl: /default validator.*sysctl/,
    vetoed: /10-p rejected.*not today/,
  };
  for (const [id, reason] of Object.entries(reasons))
    await assert.rejects(create(containerSubject(id, plain)), reason);
});

test('a value that the runtime is sure to refuse fails the create, and names its plugin', async (t) => {
  const { connect, create } = await startBench(t);
  let adjust;
  await connect('10-p', ['createContainer'], { createContainer: () => ({ adjust }) });
  await connect('20-q', ['createContainer'], {
    createContainer: () => ({
      adjust: { rlimits: [{ type: 'RLIMIT_AS' }], hooks: { poststop: [{ path: '/not/yet' }] } },
    }),
  });
  const cpu = (cpu) => ({ linux: { resources: { cpu } } });
  const rlimit = (type, soft, hard) => ({ rlimits: [{ type, soft, hard }] });
  const refused = [
    [rlimit('nofile', 1n, 1n), /10-p set rlimits\[nofile\], but that is not a type/],
    [rlimit('RLIMIT_CORE', 2n, 1n), /10-p set .*soft limit 2 is above its hard limit 1/],
    [rlimit('RLIMIT_NOFILE', 1n, 2n ** 64n - 1n), /10-p set .*fs\.nr_open/],
    [cpu({ cpus: '0..1' }), /10-p set resources.cpu.cpus, but "0..1" is not a list/],
    [cpu({ mems: '1-0' }), /10-p set resources.cpu.mems, but "1-0" is not a list/],
    [cpu({ cpus: '0,2-99999' }), /10-p set .*no CPU 99999/],
    [{ hooks: { poststop: [{ path: 'tidy' }] } }, /10-p gave hooks.poststop the path "tidy"/],
    [{ linux: { devices: [{ path: '/dev/x', type: 'char' }] } }, /10-p set devices\[.dev.x\].*"char"/],
    [{ linux: { namespaces: [{ type: 'net' }] } }, /10-p set namespaces\[net\].*network/],
    [{ linux: { oomScoreAdj: { value: -1001n } } }, /10-p set oom_score_adj/],
  ];
  for (const [at, [given, message]] of refused.entries()) {
    adjust = given;
    await assert.rejects(create(containerSubject(`bad${at}`, plain)), { code: 'InvalidArgument', message });
  }
  const taken = [
    rlimit('RLIMIT_NOFILE', 64n, 64n),
    cpu({ cpus: ' 0, 0-N:1/2\n', mems: '0' }),
    { mounts: [{ destination: 'relative', source: '/not/yet', type: 'bind' }] },
    { linux: { devices: [{ path: '-/dev/x' }], namespaces: [{ type: '-network' }] } },
  ];
  for (const [at, given] of taken.entries()) {
    adjust = given;
    await create(containerSubject(`good${at}`, plain));
  }
});

test('an old plugin gets StateChange, and every plugin gets Shutdown', async (t) => {
  const { host, connect } = await startBench(t);
  const heard = [];
  await connect('10-old', ['runPodSandbox', 'stopPodSandbox'], {
    stateChange: ({ event, pod }) => void heard.push(`${event} ${pod.id}`),
    shutdown: () => void heard.push('shutdown'),
  });
  await host.runPod(plain);
  await host.stopPod(plain);
  await host.close();
  assert.deepEqual(heard, ['1 plain', '2 plain', 'shutdown']);
});

test('a large Synchronize comes in parts, with each pod once', async (t) => {
  const { host, connect, until } = await startBench(t);
  const ids = Array.from({ length: 20 }, (_, i) => `pod${i}`);
  for (const id of ids) await host.runPod(podSubject(id, { big: 'x'.repeat(250 * 1024) }));
  const parts = [];
  await connect('10-p', ['runPodSandbox'], {
    synchronize: ({ pods, more }) => {
      parts.push(pods.map(({ id }) => id));
      return { more };
    },
  });
  await until('p', ({ state }) => state === 'ready');
  assert.deepEqual([parts.length, parts.flat()], [2, ids]);
});
