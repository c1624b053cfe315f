import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { formatCpuList, parseCpuList } from '../../plugins/numa/cpu-list.ts';
import { startContainerd } from '../support/containerd.ts';
import { runPod } from '../support/cri.ts';
import {
  assertNothingLeft,
  checkout,
  eventually,
  fixture,
  ok,
  run as runProgram,
  scratch,
} from '../support/index.ts';
import { madeUpSysfs } from '../support/sysfs.ts';

const example = (name) => readFileSync(join(checkout, 'examples/numa', name), 'utf8');
const CONFIG = 'etc/nri/conf.d/numa.conf';
const MANIFEST = 'etc/nri/plugins.d/numa.toml';
const PATIENT = 'timeout = "60s"\n';
const ONE = ['-a', 'numa.davit.dev/exclusive-cpus=1'];
const SHOW = ['awk', '/Cpus_allowed_list/ { print $2 }', '/proc/self/status'];
const ALL = readFileSync('/sys/devices/system/cpu/online', 'utf8').trim();
const online = parseCpuList(ALL, 'online');
const allBut = (cpu) => formatCpuList(online.filter((id) => id !== Number(cpu)));
// Leaves one CPU to give, on a machine of any size.
const LAST = String(online.at(-1));
const REST = allBut(LAST);

const { daemon, image, registry } = await fixture({
  files: { [CONFIG]: `reserved_cpus: "${REST}"\n`, [MANIFEST]: PATIENT },
});
const run = (flags, command = SHOW) =>
  daemon.davit(['run', '--network', 'none', ...flags, image, ...command]);

// A long-running container answers on a FIFO with the CPUs that it may use at that moment.
const fifos = scratch();
async function reporter(name) {
  rmSync(join(fifos, name), { force: true });
  await ok(runProgram('mkfifo', [join(fifos, name)]));
  return ['sh', '-c', `while :; do "$@" >/fifos/${name}; done`, 'sh', ...SHOW];
}
const inside = (name) => ok(runProgram('timeout', ['60', 'head', '-n1', join(fifos, name)]));
const detach = async (name, flags = []) =>
  ok(run(['-d', '--name', name, '-v', `${fifos}:/fifos`, ...flags], await reporter(name)));
const remove = (name) => ok(daemon.davit(['rm', '-f', name]));
const assignments = async () => JSON.parse(await ok(daemon.davit(['numa', 'topology', '-o', 'json'])));

test('started on demand, it moves running and later containers off a held CPU', async () => {
  await detach('early');
  const plugins = JSON.parse(await ok(daemon.davit(['plugins', 'ls', '-o', 'json'])));
  assert.ok(!plugins.find(({ name }) => name === 'numa').pid);
  await detach('holder', ONE);
  assert.equal(await inside('holder'), LAST);
  assert.equal(await inside('early'), REST);
  assert.equal(await ok(run(['--rm'])), REST);
  const refused = await run(['--rm', ...ONE]);
  assert.equal(refused.code, 125);
  assert.match(refused.stderr, /exclusive-cpus asks for 1, but only 0 can be given/);
  assert.match(await ok(daemon.davit(['numa', 'topology'])), new RegExp(`cpu ${LAST} default/holder/holder`));
});

test('holdings outlast a killed daemon', async () => {
  await daemon.restart('SIGKILL');
  assert.equal(await ok(run(['--rm'])), REST);
  const { containers, allocatable } = await assignments();
  assert.deepEqual(allocatable, [Number(LAST)]);
  assert.deepEqual(
    containers.map(({ name, cpus }) => [name, cpus]),
    [['holder', allocatable]],
  );
  await remove('holder');
  assert.equal(await inside('early'), ALL);
});

test('a dry run, a failed start and an exit each free the CPU', async () => {
  assert.match(await ok(run(['--dry-run', ...ONE])), /95-numa .*resources\.cpu\.cpus/);
  assert.equal(await inside('early'), ALL);
  assert.notEqual((await run(['--rm', ...ONE], ['/absent'])).code, 0);
  assert.equal(await ok(run(['--name', 'brief', ...ONE])), LAST);
  await eventually(async () => (await inside('early')) === ALL);
  await remove('brief');
  await remove('early');
});

async function exampleThroughCrictl(runtime, whileHeld = async () => {}) {
  await ok(runtime.crictl(['pull', image]));
  const pod = await runPod(runtime, { annotations: parse(example('pod.yaml')).annotations });
  const mounts = [{ host_path: fifos, container_path: '/fifos' }];
  async function start(name) {
    const id = await pod.create(image, { metadata: { name }, command: await reporter(name), mounts });
    await ok(runtime.crictl(['start', id]));
    return id;
  }
  await start('sidecar');
  const worker = await start('worker');
  const held = await inside('worker');
  assert.match(held, /^[1-9]\d*$/);
  assert.equal(await inside('sidecar'), allBut(held));
  await whileHeld();
  assert.equal(await pod.output(image, { command: SHOW }), allBut(held));
  await ok(runtime.crictl(['stop', '--timeout', '0', worker]));
  await eventually(async () => (await inside('sidecar')) === ALL);
  await pod.remove();
}

test('the example works through davit run and crictl', async () => {
  daemon.write(CONFIG, example('numa.conf'));
  assert.match(await ok(run(['--rm', ...ONE])), /^[1-9]\d*$/);
  await exampleThroughCrictl(daemon);
});

test("the switch pins kubelet's Guaranteed pods, and no others", async () => {
  await daemon.restart();
  daemon.write(CONFIG, `reserved_cpus: "${REST}"\nguaranteed_pods: true\n`);
  const resources = { cpu_shares: 1024, cpu_quota: 1e5, cpu_period: 1e5, memory_limit_in_bytes: 2 ** 27 };
  for (const [parent, expected] of [
    ['/kubepods/burstable/pod1', ALL],
    ['/kubepods/pod2', LAST],
  ]) {
    const pod = await runPod(daemon, { linux: { cgroup_parent: parent } });
    assert.equal(await pod.output(image, { command: SHOW, linux: { resources } }), expected);
    await pod.remove();
  }
});

test('CPUs come from the node of a CDI device', async () => {
  const { root } = madeUpSysfs({ sockets: 2, coresPerNode: 2 });
  daemon.write(CONFIG, `sysfs_root: ${root}\n`);
  const deviceNodes = [{ path: '/dev/accel1', type: 'c', major: 240, minor: 1 }];
  const devices = [{ name: 'far', containerEdits: { deviceNodes } }];
  daemon.write(
    'etc/cdi/accel.json',
    JSON.stringify({ cdiVersion: '0.5.0', kind: 'example.com/accel', devices }),
  );
  const explained = await ok(run(['--dry-run', '--device', 'example.com/accel=far', ...ONE]));
  assert.match(explained, /resources\.cpu\.cpus +- +2\n/);
  assert.match(explained, /resources\.cpu\.mems +- +1\b/);
  await assertNothingLeft(daemon);
});

test('the same executable runs under containerd, and outlasts its restart', async (t) => {
  const containerd = await startContainerd({ registry, files: { [CONFIG]: example('numa.conf') } });
  t.after(() => containerd.stop());
  containerd.write(
    'opt/nri/bin/95-numa',
    `#!/bin/sh\nexec ${process.execPath} ${checkout}/dist/plugins/numa/main.js\n`,
  );
  await containerd.restart();
  await exampleThroughCrictl(containerd, () => containerd.restart());
  await assertNothingLeft(containerd);
});
