import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { collect } from '../../core/cli/collect.ts';
import { MetricType, NamespaceMode } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture, ok } from '../support/index.ts';

const MIB = 2n ** 20n;
const { daemon, image } = await fixture();
const cri = await criClient(daemon, image);
const { runtime } = cri;
after(() => cri.close());

const podSandboxId = await cri.runPod({ labels: { tier: 'measured' } });
const containerId = await cri.start(
  podSandboxId,
  `dd if=/dev/zero of=/dev/shm/held bs=1M count=8; dd if=/dev/zero of=/written bs=1M count=3
   sleep 600 & httpd -f & while :; do :; done`,
  {
    labels: { role: 'busy' },
    linux: { resources: { cpuPeriod: 100_000n, cpuQuota: 10_000n, memoryLimitInBytes: 64n * MIB } },
  },
);
const podStats = async (id = podSandboxId) =>
  (await runtime.podSandboxStats({ podSandboxId: id })).stats.linux;
const address = (await runtime.podSandboxStatus({ podSandboxId })).status.network.ip;
const request = async (path) => (await fetch(`http://${address}/${path}`, { method: 'HEAD' })).status;
await eventually(() => request(''));
await eventually(async () => (await podStats()).process.processCount.value === 3n);

test("a container's stats show what it uses", async () => {
  const { attributes, cpu, memory, writableLayer } = await eventually(async () => {
    const { stats } = await runtime.containerStats({ containerId: containerId.slice(0, 12) });
    assert.ok(stats.writableLayer.usedBytes.value >= 3n * MIB && stats.cpu.usageNanoCores.value > 0n);
    return stats;
  });
  assert.deepEqual([attributes.id, attributes.labels], [containerId, { role: 'busy' }]);
  assert.ok(cpu.usageCoreNanoSeconds.value > 0n);
  assert.ok(memory.workingSetBytes.value >= 8n * MIB);
  assert.equal(memory.availableBytes.value + memory.workingSetBytes.value, 64n * MIB);
  assert.ok(writableLayer.usedBytes.value < 4n * MIB, 'the image is not counted');
  assert.equal(
    writableLayer.fsId.mountpoint,
    (await cri.images.imageFsInfo({})).imageFilesystems[0].fsId.mountpoint,
  );
});

test("a pod's stats show its own links and its containers", async () => {
  const { stats } = await runtime.listPodSandboxStats({ filter: { labelSelector: { tier: 'measured' } } });
  assert.deepEqual(
    stats.flatMap(({ linux }) => linux.containers.map(({ attributes }) => attributes.id)),
    [containerId],
  );
  const before = stats[0].linux.network;
  assert.deepEqual(
    before.interfaces.map(({ name }) => name),
    ['eth0'],
  );
  await request('x'.repeat(900));
  const { network } = await podStats();
  assert.ok(network.defaultInterface.rxBytes.value > before.defaultInterface.rxBytes.value + 900n);
});

test('lists leave out what does not run, and single calls still answer for it', async () => {
  const namespaceOptions = { network: NamespaceMode.NODE };
  const other = await cri.runPod({ linux: { securityContext: { namespaceOptions } } });
  assert.equal((await podStats(other)).network, undefined);
  const ended = await cri.start(other, 'true');
  await cri.exited(ended);
  assert.deepEqual((await runtime.listContainerStats({ filter: { podSandboxId: other } })).stats, []);
  const { stats } = await runtime.containerStats({ containerId: ended });
  assert.deepEqual([stats.attributes.id, stats.cpu, stats.memory], [ended, undefined, undefined]);
  await runtime.stopPodSandbox({ podSandboxId: other });
  assert.equal((await runtime.listPodSandboxStats({})).stats.length, 1);
  assert.equal((await podStats(other)).process.processCount.value, 0n);
  await runtime.removePodSandbox({ podSandboxId: other });
  await assert.rejects(podStats(other), { code: 'NotFound' });
  await assert.rejects(runtime.containerStats({ containerId: ended }), { code: 'NotFound' });
});

test('metrics fit their descriptors, and no series comes twice', async () => {
  await eventually(async () => (await podStats()).process.processCount.value === 3n);
  const { descriptors } = await runtime.listMetricDescriptors({});
  const [pod] = (await runtime.listPodSandboxMetrics({})).podMetrics;
  const [{ metrics }] = pod.containerMetrics;
  const all = [...pod.metrics, ...metrics];
  for (const { name, labelValues } of all) {
    assert.equal(labelValues.length, descriptors.find((each) => each.name === name).labelKeys.length, name);
  }
  assert.equal(new Set(all.map(({ name, labelValues }) => `${name} ${labelValues}`)).size, all.length);
  const absent = descriptors.filter(({ name }) => !all.some((metric) => metric.name === name));
  assert.deepEqual(
    absent.filter(({ name }) => !/hugetlb|pressure|blkio|fs_(reads|writes)/.test(name)),
    [],
  );
  const metric = (name) => metrics.find((each) => each.name === `container_${name}`);
  assert.deepEqual(
    ['processes', 'sockets', 'spec_cpu_quota', 'spec_memory_limit_bytes'].map(
      (name) => metric(name).value.value,
    ),
    [3n, 1n, 10_000n, 64n * MIB],
  );
  assert.equal(metric('cpu_usage_seconds_total').metricType, MetricType.COUNTER);
  assert.equal(metric('fs_inodes_total').metricType, MetricType.GAUGE);
});

test('crictl shows stats, metrics and the details of a container', async () => {
  const short = new RegExp(containerId.slice(0, 12));
  const outputs = [['stats'], ['statsp', '-o', 'json'], ['metricsp']].map((args) => ok(daemon.crictl(args)));
  for (const output of await Promise.all(outputs)) assert.match(output, short);
  const { info } = JSON.parse(await ok(daemon.crictl(['inspect', containerId])));
  assert.ok(info.pid > 1);
  assert.deepEqual([info.sandboxID, info.runtimeSpec.process.args[0]], [podSandboxId, 'sh']);
  const pod = JSON.parse(await ok(daemon.crictl(['inspectp', podSandboxId])));
  assert.ok(pod.info.runtimeSpec.linux.namespaces.some(({ type }) => type === 'network'));
});

test('streamed lists filter as the plain ones do, and send nothing for none', async () => {
  const ids = async (stream) =>
    (await collect(stream)).map((batch) =>
      Object.values(batch)[0].map((item) => item.id ?? item.attributes?.id ?? item.podSandboxId),
    );
  assert.deepEqual(await ids(runtime.streamPodSandboxes({})), [[podSandboxId]]);
  assert.deepEqual(await ids(runtime.streamPodSandboxStats({})), [[podSandboxId]]);
  assert.deepEqual(await ids(runtime.streamPodSandboxMetrics({})), [[podSandboxId]]);
  assert.deepEqual(await ids(runtime.streamContainers({})), [[containerId]]);
  assert.deepEqual(await ids(runtime.streamContainerStats({})), [[containerId]]);
  assert.deepEqual(await collect(cri.images.streamImages({})), [await cri.images.listImages({})]);
  const filter = { labelSelector: { role: 'idle' } };
  for (const name of [
    'streamPodSandboxes',
    'streamPodSandboxStats',
    'streamContainers',
    'streamContainerStats',
  ]) {
    assert.deepEqual(await ids(runtime[name]({ filter })), [], name);
  }
});

test('a list too long for one message arrives in pieces', async () => {
  const annotations = { filler: 'x'.repeat(900_000) };
  const made = [];
  while (made.length < 5)
    made.push(await cri.create(podSandboxId, 'true', { annotations, labels: { big: '' } }));
  const batches = await collect(runtime.streamContainers({ filter: { labelSelector: { big: '' } } }));
  assert.deepEqual(
    batches.flatMap(({ containers }) => containers.map(({ id }) => id)),
    made,
  );
});

test('checkpointing says that it is not supported', async () => {
  for (const name of ['checkpointContainer', 'checkpointPod', 'restorePod']) {
    await assert.rejects(runtime[name]({}), { code: 'Unimplemented' });
  }
});

test('measuring leaves nothing behind', async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
