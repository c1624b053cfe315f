import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { runPod } from '../support/cri.ts';
import { assertNothingLeft, eventually, fixture, ok, run, tool } from '../support/index.ts';
import { addLink, linkState } from '../support/links.ts';

const read = (name) => readFileSync(`examples/dra/${name}`, 'utf8');
const nic = {
  cdiVersion: '1.1.0',
  kind: 'example.com/nic',
  devices: [{ name: 'a', containerEdits: { netDevices: [{ hostInterfaceName: 'lent0', name: 'fast0' }] } }],
};
const files = { 'etc/cdi/gpu.yaml': read('cdi.yaml'), 'etc/cdi/nic.json': JSON.stringify(nic) };
const { daemon, image } = await fixture({ files });

const davit = (words) => ok(daemon.davit(words.split(' ')));
const applyText = (input) => ok(daemon.davit(['apply', '-f', '-'], { input }));
const applyExample = (name) => applyText(read(name).replaceAll('IMAGE', image));
const apply = (...objects) => applyText(objects.map((object) => JSON.stringify(object)).join('\n---\n'));
const get = async (what) => JSON.parse(await davit(`get ${what} -o json`));
const shows = (words, pattern) => eventually(async () => assert.match(await davit(words), pattern));
const runs = (name) => shows(`get pod ${name}`, /Running/);
const isEvicted = (name) => shows(`describe pod ${name}`, /Evicted.*NoExecute taint/s);
const resource = (kind, name, spec) => ({ apiVersion: 'resource.k8s.io/v1', kind, metadata: { name }, spec });
const claim = (name, exactly) =>
  resource('ResourceClaim', name, { devices: { requests: [{ name: 'main', exactly }] } });

function pod(name, resourceClaimName, container = {}, spec = {}) {
  const resources = { claims: [{ name: 'it' }] };
  const containers = [{ name: 'app', image, command: ['sleep', '3600'], resources, ...container }];
  const resourceClaims = [{ name: 'it', resourceClaimName }];
  spec = { terminationGracePeriodSeconds: 0, resourceClaims, containers, ...spec };
  return { apiVersion: 'v1', kind: 'Pod', metadata: { name }, spec };
}

/** What Kubernetes' own reader, run in the container, makes of the files. */
async function upstreamReads(name, form, claimName) {
  const script = `cat >/tmp/reader; chmod +x /tmp/reader; /tmp/reader metadata ${form} ${claimName} main`;
  const input = readFileSync(tool('dra-oracle'));
  return JSON.parse(await ok(daemon.davit(['exec', '-i', name, 'sh', '-c', script], { input })));
}

test('the example: two pods claim different devices by CEL, and read their metadata', async () => {
  await applyExample('devices.yaml');
  await applyExample('pods.yaml');
  await shows('logs train', /^\/dev\/gpu1\n\{.*"large"/);
  await shows('logs serve', /^\/dev\/gpu0\n\{.*"small"/);
  await shows('get pods,resourceclaims', /train +1.1 .*small-gpu +allocated/s);
  const write = 'cd /var/run/kubernetes.io/dra-device-attributes/*/*/main; echo >>gpu*.json';
  assert.match((await daemon.davit(['exec', 'serve', 'sh', '-c', write])).stderr, /Read-only/);
});

test('upstream’s reader reads the files of direct and template claims', async () => {
  const [direct, made] = await Promise.all([
    upstreamReads('serve', 'claim', 'small-gpu'),
    upstreamReads('train', 'template', 'gpu'),
  ]);
  const requests = (name, string) => [
    {
      name: 'main',
      devices: [{ driver: 'gpu.example.com', pool: 'box', name, attributes: { model: { string } } }],
    },
  ];
  assert.deepEqual(direct.requests, requests('gpu-0', 'small'));
  assert.deepEqual(made.requests, requests('gpu-1', 'large'));
  const { status } = await get('pod train');
  assert.match(status.resourceClaimStatuses[0].resourceClaimName, /^train-gpu-/);
});

test('the example: a third waits, through crashes too, and starts when one is deleted', async () => {
  await applyExample('third.yaml');
  await shows('describe pod tune', /Pending.*request main/s);
  const pid = await ok(run('pgrep', ['-P', `${daemon.pid}`, '-f', 'plugins/dra/main']));
  process.kill(Number(pid), 'SIGKILL');
  await daemon.stop('SIGKILL');
  await daemon.start();
  await shows('describe pod tune', /Pending.*request main/s);
  const { items } = await get('resourceclaims');
  const holders = items.map(({ status }) => [status?.reservedFor?.[0].name, status?.devices?.[0].device]);
  assert.deepEqual(holders, [
    ['serve', 'gpu-0'],
    ['train', 'gpu-1'],
    [undefined, undefined],
  ]);
  await davit('delete pod train');
  await shows('logs tune', /^\/dev\/gpu1\n/);
  assert.doesNotMatch(await davit('get resourceclaims'), /train/);
});

test('the example: a NoExecute rule evicts one', async () => {
  await applyExample('taint.yaml');
  await isEvicted('serve');
  await eventually(async () =>
    assert.equal((await get('resourceclaim small-gpu')).status?.allocation, undefined),
  );
  await runs('tune');
  await davit('delete pod serve tune');
  await davit('delete devicetaintrule repair');
});

test('a CDI kind is claimed with no slice, and its link is reported', async () => {
  const before = await addLink('lent0');
  const command = ['sh', '-c', 'cat /var/run/kubernetes.io/dra-device-attributes/*/*/*/*; exec sleep 3600'];
  await apply(claim('nic', { deviceClassName: 'nic.example.com' }), pod('router', 'nic', { command }));
  await shows('logs router', /networkData/);
  const networkData = { interfaceName: 'fast0', ips: ['198.51.100.7/32'], hardwareAddress: before.mac };
  const [{ conditions, networkData: reported }] = (await get('resourceclaim nic')).status.devices;
  assert.deepEqual(reported, networkData);
  assert.deepEqual(
    conditions.map(({ type, status }) => [type, status]),
    [['davit.dev/Injected', 'True']],
  );
  const [line] = (await davit('logs router')).split('\n');
  assert.deepEqual(JSON.parse(line).requests[0].devices[0].networkData, networkData);
  await davit('delete pod router');
  assert.deepEqual(await linkState('lent0'), before);
});

test('each container gets what it names, and the pod’s status shows the node resources', async () => {
  const bare = { attributes: { 'davit.dev/cdi': { string: '' } } };
  const devices = [
    { name: 'core', ...bare, nodeAllocatableResources: { cpu: { mapping: { deviceMultiplier: '100m' } } } },
  ];
  const pool = { name: 'box', generation: 1, resourceSliceCount: 1 };
  const requests = ['gpu', 'cpu'].map((name) => ({ name, exactly: { deviceClassName: name } }));
  const command = ['sh', '-c', 'echo $(ls /dev | grep gpu) $(ls /var/run/kubernetes.io/*/*/*) end'];
  const containers = Object.entries({
    all: [{ name: 'it' }],
    cpu: [{ name: 'it', request: 'cpu' }],
    none: [],
  }).map(([name, claims]) => ({ name, image, command, resources: { claims } }));
  // The pod comes first, so it has to be tried again.
  await apply(
    pod('mixed', 'mixed', {}, { containers, restartPolicy: 'Never' }),
    resource('ResourceSlice', 'cpus', { driver: 'cpu.example.com', allNodes: true, pool, devices }),
    resource('DeviceClass', 'cpu', {
      selectors: [{ cel: { expression: 'device.driver == "cpu.example.com"' } }],
    }),
    resource('ResourceClaim', 'mixed', { devices: { requests } }),
  );
  await shows('get pod mixed', /Completed|Succeeded/);
  const logs = await Promise.all(containers.map(({ name }) => davit(`logs -c ${name} mixed`)));
  assert.deepEqual(logs, ['gpu0 cpu gpu end', 'cpu end', 'end']);
  assert.deepEqual((await get('pod mixed')).status.nodeAllocatableResourceClaimStatuses, [
    { resourceClaimName: 'mixed', containers: ['all', 'cpu'], mapping: [{ name: 'cpu', quantity: '100m' }] },
  ]);
  await davit('delete pod mixed');
});

test('the annotation alone gives a sandbox nothing', async () => {
  const sandbox = await runPod(daemon, { annotations: { 'dra.davit.dev/claims': 'nic' } });
  await assert.rejects(sandbox.output(image, { command: ['true'] }), /no claims are reserved/);
  await sandbox.remove();
});

test('after a reboot a pod has its files again, and its toleration still runs out', async () => {
  const tolerations = [{ operator: 'Exists', effect: 'NoExecute', tolerationSeconds: 3600 }];
  await apply(claim('patient', { deviceClassName: 'gpu', tolerations }), pod('patient', 'patient'));
  await runs('patient');
  const folder = daemon.path('run/davit/plugins/dra');
  rmSync(folder, { recursive: true });
  await ok(daemon.crictl(['rmp', '--force', '--all']));
  await daemon.restart('SIGKILL');
  await shows('exec patient find /var/run/kubernetes.io/ -type f', /main\/gpu.example.com-metadata.json/);

  const timeAdded = new Date(Date.now() - 3597_000).toISOString().replace(/\.\d+/, '');
  const taint = { key: 'example.com/hot', effect: 'NoExecute', timeAdded };
  await apply(resource('DeviceTaintRule', 'hot', { deviceSelector: {}, taint }));
  const { metadata } = await get('pod patient');
  await daemon.restart('SIGKILL');
  await isEvicted('patient');
  await davit('delete pod patient');
  assert.equal(existsSync(`${folder}/${metadata.uid}`), false);
  await assertNothingLeft(daemon, /lent0/);
});
