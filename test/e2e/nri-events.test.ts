import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { afterEach, test } from 'node:test';
import { assertNothingLeft, eventually } from '../support/index.ts';
import { puppetFixture, SLEEP, STUBS, script } from '../support/puppet.ts';

const stage = await puppetFixture({
  '10-new': {},
  '20-old': {},
  '30-picky': { config: { events: ['PostStartContainer'] } },
  '40-choosy': { manifest: 'calls = "needed"\n[needed_by]\nannotations = ["choosy/*"]' },
});
const { daemon, heard, heardOf, hostPod } = stage;
const names = (entries) => entries.map(({ event }) => event);
const ids = (items) => items.map(({ id }) => id).sort();

afterEach(async () => {
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
});

const LIFE = [
  'RunPodSandbox',
  'CreateContainer',
  'ValidateContainerAdjustment',
  'PostCreateContainer',
  'StartContainer',
  'PostStartContainer',
  'UpdateContainer',
  'PostUpdateContainer',
  'UpdatePodSandbox',
  'PostUpdatePodSandbox',
  'StopContainer',
  'StopPodSandbox',
  'RemoveContainer',
  'RemovePodSandbox',
];

test('every event arrives once, in order, with the facts of its moment', async () => {
  const { runtime, runPod, start } = stage.cri;
  const podSandboxId = await runPod({ labels: { app: 'web' } });
  const containerId = await start(podSandboxId, SLEEP, { labels: { role: 'main' } });
  await runtime.updateContainerResources({ containerId, linux: { cpuShares: 300n } });
  const size = { overhead: { cpuShares: 10n }, resources: { cpuShares: 700n } };
  await runtime.updatePodSandboxResources({ podSandboxId, ...size });
  await runtime.removePodSandbox({ podSandboxId });

  assert.deepEqual(names(heardOf('new', podSandboxId)), LIFE);
  assert.deepEqual(
    names(heardOf('old', podSandboxId)),
    LIFE.filter((event) => !/Validate|UpdatePod/.test(event)),
  );
  assert.deepEqual(names(heardOf('picky', podSandboxId)), ['PostStartContainer']);
  assert.deepEqual(heardOf('choosy', podSandboxId), []);
  for (const { event, method } of heardOf('new', podSandboxId)) assert.equal(method, event);
  for (const { event, method } of heardOf('old', podSandboxId)) {
    assert.equal(method, /^(Create|Update|Stop)Container$/.test(event) ? event : 'StateChange');
  }
  const told = (name) => Object.fromEntries(heardOf(name, podSandboxId).map((entry) => [entry.event, entry]));
  for (const at of STUBS.map(told)) {
    assert.equal(at.RunPodSandbox.pod.labels.app, 'web');
    assert.match(at.RunPodSandbox.pod.ips[0], /^\d+\./);
    assert.deepEqual(
      [at.RunPodSandbox.networkOpens, at.StopPodSandbox.networkOpens, at.RemovePodSandbox.networkOpens],
      [true, true, false],
    );
    assert.equal(at.CreateContainer.container.labels.role, 'main');
    assert.equal(at.StartContainer.container.state, 'CONTAINER_CREATED');
    assert.ok(at.StartContainer.container.pid > 1);
    assert.equal(at.PostStartContainer.container.state, 'CONTAINER_RUNNING');
    assert.equal(at.UpdateContainer.resources.cpu.shares.value, '300');
    assert.equal(at.PostUpdateContainer.container.linux.resources.cpu.shares.value, '300');
    assert.equal(at.StopContainer.container.state, 'CONTAINER_STOPPED');
  }
  const at = told('new');
  assert.equal(at.StopContainer.container.exitCode, 137);
  assert.equal(at.CreateContainer.container.image.name, stage.image);
  assert.match(at.CreateContainer.container.image.digest, /^sha256:/);
  assert.equal(at.UpdatePodSandbox.overhead.cpu.shares.value, '10');
  assert.equal(at.UpdatePodSandbox.resources.cpu.shares.value, '700');
  assert.equal(at.PostUpdatePodSandbox.pod.linux.podResources.cpu.shares.value, '700');
});

test('Configure comes first, with the runtime’s name and the timeout', () => {
  for (const name of STUBS) {
    const [configure, synchronize] = heard(name);
    assert.deepEqual([configure.runtime, configure.timeoutMs], ['davit', 30_000]);
    assert.equal(synchronize.event, 'Synchronize');
  }
});

for (const name of STUBS) {
  test(`${name} stub: an error stops a run, create or start, but not a stop or remove`, async () => {
    const { create, start, runtime, exited } = stage.cri;
    const failing = (...events) =>
      script(name, Object.fromEntries(events.map((event) => [event, { fail: 'no way' }])));
    const refusal = (event) => new RegExp(`-${name} failed ${event}: no way`);
    await assert.rejects(hostPod(failing('RunPodSandbox')), refusal('RunPodSandbox'));
    assert.deepEqual(names(heard(name).slice(-3)), ['RunPodSandbox', 'StopPodSandbox', 'RemovePodSandbox']);

    const pod = await hostPod(failing(...LIFE.filter((event) => /^(Post|Stop|Remove)/.test(event))));
    await assert.rejects(
      create(pod, 'true', { annotations: failing('CreateContainer') }),
      refusal('CreateContainer'),
    );
    assert.deepEqual(names(heard(name).slice(-3)), ['CreateContainer', 'StopContainer', 'RemoveContainer']);
    const containerId = await create(pod, 'echo ran', { annotations: failing('StartContainer') });
    await assert.rejects(runtime.startContainer({ containerId }), refusal('StartContainer'));
    assert.equal((await exited(containerId)).output, '');
    assert.equal((await exited(await start(pod, 'echo ran'))).output, 'ran');
  });

  test(`${name} stub: a needed plugin that sleeps through RunPodSandbox leaves no pod, and a retry works`, async (t) => {
    const manifest = `etc/nri/plugins.d/${name}.toml`;
    const needed = '[needed_by]\nannotations = ["puppet/*"]';
    daemon.write(manifest, `timeout = "500ms"\n${needed}`);
    t.after(() => daemon.write(manifest, ''));
    const metadata = { name: 'sleepy', namespace: 'default', uid: 'same' };
    const run = (sleepMs) =>
      stage.cri.runPod({ metadata, annotations: script(name, { RunPodSandbox: { sleepMs } }) });
    await assert.rejects(run(600_000), new RegExp(`needs plugin \\d+-${name}.*RunPodSandbox within 500 ms`));
    assert.deepEqual((await stage.cri.runtime.listPodSandbox({})).items, []);
    await assertNothingLeft(daemon);
    daemon.write(manifest, needed);
    assert.deepEqual(names(heardOf(name, await run(0))), ['RunPodSandbox']);
  });
}

test('a refused pod update changes nothing, and a stopped pod takes none', async () => {
  const { runtime } = stage.cri;
  const podSandboxId = await hostPod(script('new', { UpdatePodSandbox: { fail: 'too big' } }));
  const resize = () => runtime.updatePodSandboxResources({ podSandboxId, resources: { cpuShares: 9n } });
  await assert.rejects(resize(), /10-new failed UpdatePodSandbox: too big/);
  await runtime.stopPodSandbox({ podSandboxId });
  assert.equal(heardOf('new', podSandboxId).at(-1).pod.linux.podResources, undefined);
  await assert.rejects(resize(), /is not running/);
});

for (const signal of ['SIGTERM', 'SIGKILL']) {
  test(`after ${signal}, plugins are told of the pods that outlived the daemon, to their end`, async () => {
    const podSandboxId = await stage.cri.runPod({ annotations: { 'choosy/on': 'yes' } });
    const unneeding = await hostPod();
    const containerId = await stage.cri.start(podSandboxId, SLEEP);
    const waiting = await stage.cri.create(unneeding, 'true');
    const ended = await stage.cri.start(unneeding, 'true');
    await stage.cri.exited(ended);
    // The exit shows before plugins have heard of it; a stop returns only after.
    await stage.cri.runtime.stopContainer({ containerId: ended });
    await stage.cri.runtime.updatePodSandboxResources({ podSandboxId, resources: { cpuShares: 700n } });
    const farewells = () => STUBS.map((name) => heard(name, 'Shutdown').length);
    const before = farewells();

    const [choosy, ...syncs] = await stage.restart(['choosy', ...STUBS], signal);
    assert.deepEqual(
      farewells(),
      before.map((count) => count + Number(signal === 'SIGTERM')),
    );
    assert.deepEqual([ids(choosy.pods), ids(choosy.containers)], [[podSandboxId], [containerId]]);
    for (const { pods, containers } of syncs) {
      assert.deepEqual(ids(pods), [podSandboxId, unneeding].sort());
      assert.deepEqual(ids(containers), [containerId, waiting].sort());
      assert.equal(pods.find(({ id }) => id === podSandboxId).linux.podResources.cpu.shares.value, '700');
      const { state, pid } = containers.find(({ id }) => id === containerId);
      assert.equal(state, 'CONTAINER_RUNNING');
      assert.match(readFileSync(`/proc/${pid}/cmdline`, 'utf8'), /sleep 600/);
    }

    await stage.cri.runtime.updateContainerResources({ containerId, linux: { cpuShares: 300n } });
    await stage.cri.runtime.removePodSandbox({ podSandboxId });
    await stage.cri.runtime.startContainer({ containerId: waiting });
    for (const name of ['choosy', ...STUBS]) {
      const since = heardOf(name, podSandboxId)
        .filter(({ event }) => !/UpdatePod/.test(event))
        .slice(-6);
      assert.deepEqual(names(since), ['UpdateContainer', 'PostUpdateContainer', ...LIFE.slice(-4)]);
      assert.ok(since[3].networkOpens);
    }
    await eventually(() => heard('old', 'StopContainer').some(({ container }) => container.id === waiting));
  });
}

test('twenty pods with 250 KiB of annotations each synchronize, each once', async () => {
  const bulk = 'x'.repeat(250 * 1024);
  const made = await Promise.all(Array.from({ length: 20 }, () => hostPod({ bulk })));
  for (const { pods } of await stage.restart(STUBS)) {
    assert.deepEqual(ids(pods), made.sort());
    assert.ok(pods.every(({ annotations }) => annotations.bulk === bulk));
  }
  // Their list would not fit in one ttrpc reply.
  await Promise.all(made.map((podSandboxId) => stage.cri.runtime.removePodSandbox({ podSandboxId })));
});

test('a container that never started is stopped once, before its pod', async () => {
  const podSandboxId = await hostPod();
  await stage.cri.create(podSandboxId, SLEEP);
  await stage.cri.runtime.removePodSandbox({ podSandboxId });
  assert.deepEqual(names(heardOf('new', podSandboxId)), [...LIFE.slice(0, 4), ...LIFE.slice(-4)]);
});
