import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startContainerd } from '../support/containerd.ts';
import { criClient } from '../support/cri-client.ts';
import {
  assertNothingLeft,
  busybox,
  checkout,
  eventually,
  ok,
  run,
  runPod,
  scratch,
  startRegistry,
  writeFile,
} from '../support/index.ts';

const registry = await startRegistry();
after(() => registry.stop());
const image = await registry.push('busybox:latest', busybox());
const build = join(checkout, 'examples/proxy-env/build');
const [probe, proxyEnv] = [join(scratch(), 'probe'), join(scratch(), 'proxy-env')];
await ok(run(build, [probe, join(checkout, 'test/support/sdk-probe.ts')]));
await ok(run(build, [proxyEnv]));

function newJournal() {
  const path = writeFile(join(scratch(), 'journal'), '');
  const all = () =>
    readFileSync(path, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  return { path, all, of: (hook) => all().filter((entry) => entry.hook === hook) };
}

const LIMIT = 'cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes 2>/dev/null';

test('containerd launches plugins on the SDK', async (t) => {
  const journal = newJournal();
  const containerd = await startContainerd({
    registry,
    plugins: { '10-probe': probe, '20-proxy-env': proxyEnv },
    files: {
      'etc/nri/conf.d/probe.conf': `journal: ${journal.path}\n`,
      'etc/nri/conf.d/proxy-env.conf': 'proxy: http://127.0.0.1:3128\n',
    },
  });
  const cri = await criClient(containerd, image);
  t.after(async () => {
    await cri.removeAll();
    cri.close();
    await assertNothingLeft(containerd);
    await containerd.stop();
  });

  await t.test('with no PATH', () => {
    const [{ runtime, env }] = journal.of('configure');
    assert.equal(runtime, 'containerd');
    assert.ok(env.includes('NRI_PLUGIN_SOCKET') && !env.includes('PATH'), env.join());
  });

  await t.test('their adjustments reach the container', async () => {
    const pod = await runPod(containerd);
    const script = `echo $GREETING $HTTP_PROXY; ${LIMIT}; ulimit -n; head -c3 /dev/probe | wc -c; grep -c '"configure"' /journal`;
    const output = await pod.output(image, { command: ['sh', '-c', script] });
    assert.deepEqual(output.split('\n'), ['hello http://127.0.0.1:3128', `${64 * 2 ** 20}`, '321', '3', '1']);
  });

  await t.test('hooks run in order', async () => {
    const podSandboxId = await cri.runPod();
    const containerId = await cri.start(podSandboxId, 'sleep 600');
    await cri.runtime.updateContainerResources({ containerId, linux: { cpuShares: 512n } });
    await cri.runtime.stopContainer({ containerId });
    await cri.runtime.removeContainer({ containerId });
    await cri.runtime.stopPodSandbox({ podSandboxId });
    await cri.runtime.removePodSandbox({ podSandboxId });
    const hooks = journal
      .all()
      .filter(({ pod }) => pod === podSandboxId)
      .map(({ hook }) => hook);
    assert.deepEqual(
      [...new Set(hooks)],
      [
        'runPodSandbox',
        'createContainer',
        'validateContainerAdjustment',
        'postCreateContainer',
        'startContainer',
        'postStartContainer',
        'updateContainer',
        'postUpdateContainer',
        'stopContainer',
        'removeContainer',
        'stopPodSandbox',
        'removePodSandbox',
      ],
    );
    assert.equal(journal.of('updateContainer')[0].shares, '512');
  });

  await t.test('a throw or a rejection fails the create with its reason', async () => {
    for (const key of ['probe/refuse', 'probe/reject']) {
      const pod = await cri.runPod({ annotations: { [key]: 'not on this node' } });
      await assert.rejects(cri.create(pod, 'true'), /not on this node/);
    }
  });

  await t.test('they update other containers, in a reply and unasked', async () => {
    const containerId = await cri.start(await cri.runPod(), 'sleep 600');
    const mebibytes = async () => {
      const { stdout } = await cri.runtime.execSync({ containerId, cmd: ['sh', '-c', LIMIT] });
      return Number(Buffer.from(stdout).toString()) / 2 ** 20;
    };
    await cri.create(await cri.runPod({ annotations: { 'probe/shrink': containerId } }), 'true');
    assert.equal(await mebibytes(), 48);
    await cri.create(await cri.runPod({ annotations: { 'probe/shrink-later': containerId } }), 'true');
    await eventually(() => assert.deepEqual(journal.of('updated')[0].failed, []));
    assert.equal(await mebibytes(), 32);
  });
});

test('an external plugin reconnects when containerd restarts, and is told what exists', async (t) => {
  const journal = newJournal();
  const containerd = await startContainerd({ registry });
  t.after(() => containerd.stop());
  const config = writeFile(join(scratch(), 'config'), `journal: ${journal.path}\ngreeting: outside\n`);
  const plugin = spawn(probe, ['--socket-path', containerd.nriSocket, '--config', config], {
    stdio: 'ignore',
  });
  t.after(() => plugin.kill('SIGKILL'));
  const cri = await criClient(containerd, image);
  t.after(cri.close);
  await eventually(() => journal.of('synchronize').length === 1);

  // Together these are past the size of one message, so containerd splits Synchronize.
  const annotations = { padding: 'x'.repeat(500_000) };
  const pods = [];
  for (let count = 0; count < 10; count++) pods.push(await cri.runPod({ annotations }));
  const pod = await cri.runPod();
  // With too few containers, containerd rounds their share of each part down to none and never finishes.
  const containers = await Promise.all([1, 2, 3, 4].map(() => cri.start(pod, 'sleep 600')));

  for (const [restarts, signal] of ['SIGTERM', 'SIGKILL'].entries()) {
    await containerd.restart(signal);
    await eventually(() => journal.of('synchronize').length === restarts + 2);
    const seen = journal.of('synchronize').at(-1);
    assert.deepEqual(seen.pods.toSorted(), [...pods, pod].toSorted());
    assert.deepEqual(seen.containers.toSorted(), containers.toSorted());
    await eventually(() => cri.runtime.version({}));
    assert.equal(await cri.output(pod, 'echo $GREETING'), 'outside');
  }

  await cri.removeAll();
  await assertNothingLeft(containerd);
  plugin.kill('SIGTERM');
  assert.deepEqual(await once(plugin, 'exit'), [0, null]);
});
