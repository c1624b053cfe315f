import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { after, test } from 'node:test';
import { open } from 'lmdb';
import { checkout, eventually, fixture, ok, run, tool } from '../support/index.ts';

const WIDGET = 'example.com/widget';
const peer = await tool('kubelet-peer');
const example = (name) => readFileSync(join(checkout, 'examples', name), 'utf8');
const cdiDevice = (name) => ({ name, containerEdits: { env: [`CDI_${name}=yes`] } });
const { daemon, image } = await fixture({
  files: {
    'etc/cdi/parts.json': JSON.stringify({
      cdiVersion: '0.6.0',
      kind: 'example.com/part',
      devices: ['claimed', 'field', 'annotation'].map(cdiDevice),
    }),
    'firmware/version': 'v7\n',
  },
});
const registration = daemon.path('var/lib/kubelet/device-plugins/kubelet.sock');
const lister = daemon.path('var/lib/kubelet/pod-resources/kubelet.sock');

const json = async (running) => JSON.parse(await ok(running));
const davit = (...args) => ok(daemon.davit(args));
const ask = (mode, ...rest) => json(run(peer, [mode, lister, ...rest]));
const devices = () => json(daemon.davit(['device-plugins', 'ls', '-o', 'json']));
const holders = async () => Object.fromEntries((await devices()).map((row) => [row.id, row.holders]));
const apply = (input) => ok(daemon.davit(['apply', '-f', '-'], { input }));
const says = (args, pattern) => eventually(async () => assert.match(await davit(...args), pattern));
const enable = (name) => daemon.write(`etc/nri/plugins.d/${name}.toml`, example(`${name}/${name}.toml`));

function container(name, count, script = 'exec sleep 86400', more = {}) {
  const resources = { limits: { [WIDGET]: count }, ...more.resources };
  return { name, image, command: ['sh', '-c', `echo "got $WIDGETS."; ${script}`], ...more, resources };
}
function pod(name, spec, annotations = {}) {
  const whole = { hostNetwork: true, terminationGracePeriodSeconds: 0, ...spec };
  return JSON.stringify({ apiVersion: 'v1', kind: 'Pod', metadata: { name, annotations }, spec: whole });
}

/** Device wN is on NUMA node N % 2. */
function offer(health, fail = '') {
  const script = {
    fail,
    devices: health.map((well, at) => ({
      ID: `w${at}`,
      health: well ? 'Healthy' : 'Unhealthy',
      topology: { nodes: [{ ID: at % 2 }] },
    })),
    grant: {
      mounts: [{ container_path: '/firmware', host_path: daemon.path('firmware'), read_only: true }],
      devices: [{ container_path: '/dev/widget', host_path: '/dev/zero', permissions: 'rw' }],
      annotations: { 'cdi.k8s.io/widget': 'example.com/part=annotation' },
      cdi_devices: [{ name: 'example.com/part=field' }],
    },
  };
  renameSync(daemon.write('script.new', JSON.stringify(script)), daemon.path('script.json'));
}

let calls = '';
let plugin;
function startPlugin() {
  plugin = spawn(peer, ['plugin', dirname(registration), WIDGET, daemon.path('script.json')]);
  plugin.stdout.on('data', (text) => {
    calls += text;
  });
}
after(() => plugin?.kill());

test('both are off until enabled, and leave the sockets of a live kubelet alone', async () => {
  assert.ok(!existsSync(daemon.path('var/lib/kubelet')));
  const paths = [registration, lister, join(dirname(registration), 'theirs.sock')];
  const servers = paths.map((path) => {
    mkdirSync(dirname(path), { recursive: true });
    return createServer((socket) => socket.destroy()).listen(path);
  });
  try {
    const inodes = paths.map((path) => statSync(path).ino);
    enable('device-plugins');
    enable('pod-resources');
    await says(['plugins', 'ls', '-o', 'json'], /(kubelet\.sock: another process is listening.*){2}/s);
    assert.deepEqual(
      paths.map((path) => statSync(path).ino),
      inodes,
    );
  } finally {
    await Promise.all(servers.map((server) => once(server.close(), 'close')));
  }
  for (const path of [registration, lister]) {
    await eventually(() => assert.equal(statSync(path).mode & 0o777, 0o600));
  }
});

test('a bad registration is refused by name', async () => {
  for (const [fields, cause] of [
    [['v1alpha', 'a.sock', WIDGET], /version "v1alpha" is not supported/],
    [['v1beta1', 'a.sock', 'cpu'], /resource name "cpu"/],
    [['v1beta1', 'sub/a.sock', WIDGET], /endpoint "sub\/a.sock"/],
  ] as const) {
    assert.match((await run(peer, ['register', registration, ...fields])).stderr, cause);
  }
});

test('the example waits for its plugin, and then gets all that Allocate grants', async () => {
  await apply(example('device-plugins/pod.yaml').replace('busybox', image));
  await says(['describe', 'pod', 'widget-user'], /no device plugin is registered for example.com\/widget/);
  offer([true, true, false]);
  startPlugin();
  await says(['logs', 'widget-user'], /^WIDGETS=w1$/m);
  assert.equal(calls, 'Allocate w1\nPreStartContainer w1\n');
  const look =
    'cat /firmware/version; stat -c %t:%T /dev/widget; echo $CDI_field $CDI_annotation; ! touch /firmware/x';
  assert.equal(await davit('exec', 'widget-user', 'sh', '-c', look), 'v7\n1:5\nyes yes');
  assert.match(await davit('device-plugins', 'ls'), /widget +w1 +Healthy +1 +default\/widget-user\/app/);
  assert.deepEqual(await devices(), [
    { resource: WIDGET, id: 'w0', health: 'Healthy', numaNodes: [0], holders: [] },
    { resource: WIDGET, id: 'w1', health: 'Healthy', numaNodes: [1], holders: ['default/widget-user/app'] },
    { resource: WIDGET, id: 'w2', health: 'Unhealthy', numaNodes: [0], holders: [] },
  ]);
});

test('the annotation alone gives no devices', async () => {
  const flags = ['--rm', '--network', 'none', '-a', 'device-plugins.davit.dev/reserved=true'];
  assert.match((await daemon.davit(['run', ...flags, image, 'true'])).stderr, /holds no devices/);
});

test("a pod waits for health and for Allocate, and reuses its init container's device", async () => {
  const selectors = [{ cel: { expression: 'device.attributes["davit.dev"].name == "claimed"' } }];
  const app = container('app', 2, undefined, { resources: { claims: [{ name: 'part' }] } });
  await apply(
    JSON.stringify({
      apiVersion: 'resource.k8s.io/v1',
      kind: 'ResourceClaim',
      metadata: { name: 'one-part' },
      spec: {
        devices: {
          requests: [{ name: 'part', exactly: { deviceClassName: 'part.example.com', selectors } }],
        },
      },
    }),
  );
  const spec = {
    resourceClaims: [{ name: 'part', resourceClaimName: 'one-part' }],
    initContainers: [container('setup', 1, 'true')],
    containers: [app],
  };
  await apply(pod('pair', spec, { 'numa.davit.dev/exclusive-cpus': '1' }));
  await says(
    ['describe', 'pod', 'pair'],
    /insufficient example.com\/widget: needs 2, with 1 free of 2 healthy/,
  );
  offer([true, true, true], 'Allocate');
  await says(['describe', 'pod', 'pair'], /Allocate .* failed: the widget is jammed/);
  offer([true, true, true, false]);
  await says(['logs', 'pair'], /got w2,w0\./);
  assert.deepEqual((await holders()).w2, ['default/pair/setup', 'default/pair/app']);
});

test("kubelet's client sees CPUs, devices and claims", async () => {
  // Go leaves a zero out of its JSON.
  const entry = (at) => ({
    resourceName: WIDGET,
    deviceIds: [`w${at}`],
    topology: { nodes: [at % 2 ? { ID: '1' } : {}] },
  });
  const numa = await json(daemon.davit(['numa', 'topology', '-o', 'json']));
  const { podResources: pair } = await ask('get', 'default', 'pair');
  const [{ dynamicResources, ...app }, ...others] = pair.containers;
  assert.deepEqual(others, []);
  assert.deepEqual(app, {
    name: 'app',
    devices: [2, 0].map(entry),
    cpuIds: numa.containers[0].cpus.map(String),
  });
  const claimed = { driverName: 'part.example.com', poolName: 'cdi.davit.dev', deviceName: 'claimed' };
  const claimResources = [{ ...claimed, cdiDevices: [{ name: 'example.com/part=claimed' }] }];
  assert.deepEqual(dynamicResources, [{ claimName: 'one-part', claimNamespace: 'default', claimResources }]);
  const { podResources } = await ask('list');
  assert.deepEqual(
    podResources.sort((a, b) => a.name.localeCompare(b.name)),
    [pair, { name: 'widget-user', namespace: 'default', containers: [{ name: 'app', devices: [entry(1)] }] }],
  );
  assert.deepEqual(await ask('allocatable'), {
    devices: [0, 1, 2].map(entry),
    cpuIds: numa.allocatable.map(String),
  });
  assert.match((await run(peer, ['get', lister, 'other', 'pair'])).stderr, /NotFound/);
});

test('holders outlive a killed daemon, the plugin registers again, and a freed device is passed on', async () => {
  const before = await devices();
  await daemon.restart('SIGKILL');
  await eventually(async () => assert.deepEqual(await devices(), before));
  calls = '';
  await apply(pod('third', { containers: [container('app', 1)] }));
  await says(['describe', 'pod', 'third'], /needs 1, with 0 free of 3 healthy/);
  offer([true, true, true, false], 'PreStartContainer');
  await davit('delete', 'pod', 'widget-user');
  await says(['describe', 'pod', 'third'], /PreStartContainer .* failed: the widget is jammed/);
  assert.deepEqual(calls.match(/Allocate .*/g), ['Allocate w1']);
  await davit('delete', 'pod', 'third');
  await eventually(async () => assert.deepEqual((await holders()).w1, []));
});

test('a device that was allocated in an earlier boot is allocated again', async () => {
  const path = daemon.path('var/lib/davit/plugins/device-plugins/reservations.mdb');
  const stored = open({ path, encoding: 'json', overlappingSync: false });
  for (const { key, value } of [...stored.getRange()]) {
    const allocations = value.allocations.map((each) => ({ ...each, bootId: 'earlier' }));
    await stored.put(key, { ...value, allocations });
  }
  await stored.close();
  offer([true, true, true, false]);
  calls = '';
  await ok(daemon.crictl(['stop', '--timeout=0', await ok(daemon.crictl(['ps', '-q']))]));
  await eventually(() => assert.equal(calls, 'Allocate w2,w0\nPreStartContainer w2,w0\n'));
});

test('a lost plugin offers nothing, and disabled sources list nothing', async () => {
  plugin.kill();
  await eventually(async () => (await devices()).every(({ health }) => health === 'Unhealthy'));
  for (const name of ['device-plugins', 'numa', 'dra'])
    daemon.write(`etc/nri/plugins.d/${name}.toml`, 'enabled = false');
  await eventually(async () => assert.deepEqual(await ask('allocatable'), {}));
  await eventually(async () =>
    assert.deepEqual((await ask('get', 'default', 'pair')).podResources.containers, [{ name: 'app' }]),
  );
  await eventually(() => !existsSync(registration));
});
