import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { afterEach, test } from 'node:test';
import { processStartTime, signalProcess } from '../../core/linux/process.ts';
import { unmountAll } from '../../core/linux/unmount.ts';
import { ContainerState, PodSandboxState } from '../../proto/gen/cri.ts';
import { processOf } from '../support/churn.ts';
import { assertNothingLeft, eventually, leftovers, ok, run, scratch, writeFile } from '../support/index.ts';
import { puppetFixture, SLEEP, script } from '../support/puppet.ts';

const stage = await puppetFixture({ '10-new': {} }, { top: 'oci_runtime = "runc"' });
const { daemon, image, heardOf } = stage;
const left = (kind) => leftovers(daemon.prefix).filter((line) => line.startsWith(kind));
const hears = (pod, event) => eventually(() => heardOf('new', pod).some((each) => each.event === event));
const listedPods = async () => (await stage.cri.runtime.listPodSandbox({})).items;

// Leases on disk, as with most clusters' configs, and a NRI 0.1 plugin that notes its calls.
const ipam = { type: 'host-local', subnet: '10.99.0.0/24', dataDir: daemon.path('leases') };
daemon.write(
  'etc/cni/net.d/10.conf',
  JSON.stringify({ cniVersion: '0.4.0', name: 'n', type: 'bridge', ipam }),
);
daemon.write(
  'opt/nri/bin/notes',
  `#!/bin/sh\n(cat; echo) >>${daemon.path('notes')}\necho '{"version": "0.1"}'`,
);
daemon.write('etc/nri/conf.json', '{"version": "0.1", "plugins": [{"type": "notes"}]}');
const noted = (id) =>
  readFileSync(daemon.path('notes'), 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))
    .filter((request) => request.id === id)
    .map(({ state }) => state);

afterEach(async () => {
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
  assert.deepEqual(daemon.log().match(/^.*"level":"error".*/gm) ?? [], []);
});

test('a container that exits with 3 while the daemon is down shows 3, its whole log, and plugins hear', async () => {
  const shared = scratch();
  const pod = await stage.hostPod();
  const steps = 'seq 5000; until [ -e /shared/go ]; do sleep 0.05; done; seq 5001 10000; exit 3';
  const id = await stage.cri.start(pod, steps, { mounts: [{ hostPath: shared, containerPath: '/shared' }] });
  await daemon.stop('SIGKILL');
  writeFile(`${shared}/go`, '');
  await eventually(() => !left('process').some((line) => line.includes(id)));
  await stage.restart(['new']);

  const { state, exitCode } = await stage.cri.status(id);
  assert.deepEqual([state, exitCode], [ContainerState.CONTAINER_EXITED, 3]);
  const expected = Array.from({ length: 10_000 }, (_, index) => index + 1).join('\n');
  assert.equal((await stage.cri.exited(id)).output, expected);
  await hears(pod, 'StopContainer');
  const stops = heardOf('new', pod).filter(({ event }) => event === 'StopContainer');
  assert.deepEqual(
    stops.map(({ container }) => container.exitCode),
    [3],
  );
  await eventually(() => assert.deepEqual(noted(id), ['create', 'delete']));
});

test('an exit that was stored and not yet told reaches plugins after a crash', async () => {
  const pod = await stage.hostPod(script('new', { StopContainer: { sleepMs: 1500 } }));
  const id = await stage.cri.start(pod, 'exit 4');
  await hears(pod, 'StopContainer');
  await stage.restart(['new'], 'SIGKILL');
  await eventually(() => assert.ok(noted(id).includes('delete')));
  assert.equal((await stage.cri.status(id)).exitCode, 4);
});

test('a stop and a removal that a crash cut short are finished', async () => {
  const slow = { sleepMs: 1000 };
  const stopped = await stage.cri.runPod({ annotations: script('new', { StopPodSandbox: slow }) });
  const pod = await stage.hostPod(script('new', { RemoveContainer: slow }));
  const containerId = await stage.cri.create(pod, SLEEP);
  const { runtime } = stage.cri;
  const calls = Promise.allSettled([
    runtime.stopPodSandbox({ podSandboxId: stopped }),
    runtime.removeContainer({ containerId }),
  ]);
  await Promise.all([hears(stopped, 'StopPodSandbox'), hears(pod, 'RemoveContainer')]);
  await daemon.stop('SIGKILL');
  await calls;
  await stage.restart(['new']);
  assert.deepEqual((await stage.cri.runtime.listContainers({})).containers, []);
  await eventually(() => assert.deepEqual(left('address lease'), []));
});

test('a CNI plugin that outlives the daemon ends before its pod is rolled back', async (t) => {
  const [began, go] = [daemon.path('began'), daemon.path('go')];
  const wait = `touch ${began}; until [ -e ${go} ]; do sleep 0.05; done`;
  const real = ['/opt/cni/bin/host-local', '/usr/lib/cni/host-local'].find(existsSync);
  daemon.write(
    'cni/late',
    `#!/bin/sh\nconf=$(cat)\n[ $CNI_COMMAND = DEL ] || { ${wait}; }\necho "$conf" | ${real}`,
  );
  const config = readFileSync(daemon.path('etc/davit/config.toml'), 'utf8');
  daemon.write('etc/davit/config.toml', `cni_bin_dirs = ["${daemon.path('cni')}"]\n${config}`);
  const late = JSON.stringify({ cniVersion: '0.4.0', name: 'n', type: 'late', ipam });
  const file = daemon.write('etc/cni/net.d/05.conf', late);
  t.after(() => rmSync(file));
  await stage.restart(['new']);

  const running = assert.rejects(stage.cri.runPod());
  await eventually(() => existsSync(began));
  await daemon.stop('SIGKILL');
  await running;
  const logged = daemon.log().length;
  const restarting = stage.restart(['new']);
  await eventually(() => daemon.log().includes('left processes at work', logged));
  writeFile(go, '');
  await restarting;
  assert.deepEqual(await listedPods(), []);
  assert.ok(existsSync(daemon.path('leases/n/last_reserved_ip.0')));
  daemon.write('etc/davit/config.toml', config);
  await stage.restart(['new']);
});

test('a pod whose init was stored and not yet pinned stays usable', async () => {
  const pod = await stage.hostPod();
  await daemon.stop('SIGKILL');
  await unmountAll(daemon.path('run/davit/pods', pod, 'pid'));
  await stage.restart(['new']);
  assert.equal(await stage.cri.output(pod, 'cat /proc/1/comm'), 'catatonit');
});

/** Ends every process, mount and cgroup of the workloads, as a loss of power would. */
async function cutPower() {
  await daemon.stop('SIGKILL');
  // Monitors first, so that they write no exit code.
  for (const pattern of [/conmon/, /./]) {
    for (const line of left('process').filter((each) => pattern.test(each))) {
      const pid = Number(line.split(' ')[1]);
      signalProcess({ pid, startTime: processStartTime(pid) }, 9);
    }
  }
  await eventually(() => assert.deepEqual(left('process'), []));
  await unmountAll(daemon.path('run'));
  // A dying process leaves its namespaces before its cgroup.
  await eventually(() => {
    for (const line of left('cgroup').reverse()) rmdirSync(line.slice('cgroup: '.length));
  });
}

for (const [newBootId, keepsState] of [
  [true, false],
  [false, false],
  [true, true],
  [false, true],
]) {
  const kind = `${newBootId ? 'a new' : 'the same'} boot id and ${keepsState ? 'a stale' : 'no'} state folder`;
  test(`after a reboot with ${kind}, records show as exited and leases are freed`, async () => {
    const { cri } = stage;
    const pod = await cri.runPod();
    const done = (await cri.exited(await cri.start(pod, 'echo kept; exit 5'))).id;
    const lost = [await cri.start(pod, SLEEP), await cri.create(pod, SLEEP)];
    await ok(daemon.davit(['run', '-d', '--rm', image, 'sleep', '600']));
    assert.equal(left('address lease').length, 2);

    await cutPower();
    if (!keepsState) rmSync(daemon.path('run'), { recursive: true });
    if (newBootId) {
      const file = writeFile(`${scratch()}/boot_id`, readFileSync('/proc/sys/kernel/random/uuid'));
      await ok(run('mount', ['--bind', file, '/proc/sys/kernel/random/boot_id']));
    }
    await stage.restart(['new']);

    for (const id of lost) {
      const { state, exitCode } = await stage.cri.status(id);
      assert.deepEqual([state, exitCode], [ContainerState.CONTAINER_EXITED, 255]);
    }
    const { exitCode, output } = await stage.cri.exited(done);
    assert.deepEqual([exitCode, output], [5, 'kept']);
    assert.deepEqual(
      (await listedPods()).map(({ state }) => state),
      [PodSandboxState.SANDBOX_NOTREADY],
    );
    await hears(pod, 'StopPodSandbox');
    await eventually(() => assert.deepEqual(left('address lease'), []));
    await eventually(async () => (await ok(daemon.davit(['ps', '-a', '-o', 'json']))) === '[]');
  });
}

test('a container that runs on after its state folder is deleted is ended', async () => {
  const id = await stage.cri.start(await stage.hostPod(), SLEEP);
  const { pid } = await processOf(stage.cri.runtime, id);
  await daemon.stop();
  await unmountAll(daemon.path('run'));
  rmSync(daemon.path('run'), { recursive: true });
  await stage.restart(['new']);
  await eventually(() => processStartTime(pid) === undefined);
});
