import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { criClient } from '../support/cri-client.ts';
import {
  assertNothingLeft,
  checkout,
  eventually,
  fixture,
  ok,
  run,
  scratch,
  startDaemon,
  writeFile,
} from '../support/index.ts';

const example = (path) => join(checkout, 'examples', path);
const text = (path) => readFileSync(example(path), 'utf8');
const proxyEnv = join(scratch(), 'proxy-env');
await ok(run(example('proxy-env/build'), [proxyEnv]));
const journal = join(scratch(), 'the journal');
const journalConf = (file) => text('journal/journal.conf').replace('/var/log/containers.jsonl', file);

const { daemon, image } = await fixture({
  plugins: {
    '50-proxy-env': proxyEnv,
    journal: example('journal/journal'),
    clearcfs: example('clearcfs/clearcfs'),
  },
  files: {
    'etc/nri/conf.d/proxy-env.conf': 'proxy: http://127.0.0.1:3128\n',
    'etc/nri/resource.d/journal.conf': journalConf(journal),
    'etc/nri/resource.d/clearcfs.conf': text('clearcfs/clearcfs.conf'),
    'etc/nri/plugins.d/clearcfs.toml': `timeout = "60s"\n${text('clearcfs/clearcfs.toml')}`,
    // A late plugin would be skipped, and the machine may be busy.
    'etc/nri/plugins.d/journal.toml': 'timeout = "60s"\n',
    'etc/nri/plugins.d/proxy-env.toml': 'timeout = "60s"\non_failure = "fail"\n',
  },
});
const shell = (flags, script) =>
  daemon.davit(['run', '--rm', '--network', 'none', ...flags, image, 'sh', '-c', script]);
const cri = await criClient(daemon, image);
after(cri.close);

test('proxy-env sets what a container has not set itself', async () => {
  const output = await ok(shell(['-e', 'HTTPS_PROXY=own'], 'echo $HTTP_PROXY $HTTPS_PROXY $NO_PROXY'));
  assert.equal(output, 'http://127.0.0.1:3128 own localhost');
});

test('proxy-env obeys its annotation, and refuses a misspelt one', async () => {
  assert.equal(await ok(shell(['-a', 'example.com/proxy=off'], 'echo ${HTTP_PROXY-unset}')), 'unset');
  const { code, stderr } = await shell(['-a', 'example.com/proxy=of'], 'true');
  assert.equal(code, 125);
  assert.match(stderr, /example\.com\/proxy must be on or off, not "of"/);
});

test('journal records the events of a pod and its container', async () => {
  writeFile(journal, '');
  const containerId = await cri.start(await cri.runPod(), 'sleep 600');
  await cri.runtime.updateContainerResources({ containerId, linux: { cpuShares: 512n } });
  await cri.removeAll();
  const entries = readFileSync(journal, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  assert.deepEqual(
    entries.map(({ kind, state }) => `${kind} ${state}`),
    ['pod create', 'container create', 'container update', 'container delete', 'pod delete'],
  );
  assert.ok(entries[1].pid > 1);
  assert.equal(entries[1].pod, entries[0].id);
});

test('nothing starts that journal cannot record', async (t) => {
  const broken = await startDaemon({
    plugins: { journal: example('journal/journal') },
    files: { 'etc/nri/resource.d/journal.conf': journalConf(join(scratch(), 'missing/journal')) },
  });
  t.after(() => broken.stop());
  const { code, stdout, stderr } = await broken.davit([
    'run',
    '--rm',
    '--network',
    'none',
    image,
    'echo',
    'ran',
  ]);
  assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
  assert.match(stderr, /cannot write to .*missing\/journal/);
});

const QUOTA = 'cd /sys/fs/cgroup; cat cpu.max cpu/cpu.cfs_quota_us 2>/dev/null | cut -d" " -f1';
const UNLIMITED = /^(-1|max)$/;

test('clearcfs lifts the quota of a latency-sensitive container, and of no other', async () => {
  assert.match(await ok(shell(['--cpus', '0.5', '-a', 'qos.class=ls'], QUOTA)), UNLIMITED);
  assert.equal(await ok(shell(['--cpus', '0.5', '-a', 'qos.class=be'], QUOTA)), '50000');
  assert.equal(await ok(shell(['--cpus', '0.5'], QUOTA)), '50000');
});

test('clearcfs lifts it again after an update', async () => {
  const script = `trap '${QUOTA}; exit' TERM; echo ready; sleep 600 & wait`;
  const containerId = await cri.start(await cri.runPod({ annotations: { 'qos.class': 'ls' } }), script);
  await cri.runtime.updateContainerResources({ containerId, linux: { cpuQuota: 25_000n } });
  await eventually(async () => (await ok(daemon.crictl(['logs', containerId]))) === 'ready');
  await cri.runtime.stopContainer({ containerId, timeout: 60n });
  assert.match((await cri.exited(containerId)).output.replace('ready\n', ''), UNLIMITED);
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

test('clearcfs lifts the quota that kubelet put on the pod', async () => {
  const v1 = existsSync('/sys/fs/cgroup/cpu/cpu.cfs_quota_us');
  const file = v1 ? '/sys/fs/cgroup/cpu/limited/cpu.cfs_quota_us' : '/sys/fs/cgroup/limited/cpu.max';
  writeFile(file, '50000');
  await cri.runPod({ annotations: { 'qos.class': 'ls' }, linux: { cgroupParent: '/limited' } });
  assert.match(readFileSync(file, 'utf8').split(/\s/)[0], UNLIMITED);
  await cri.removeAll();
});

// A host has its CPU controller in one version only, so both layouts are also tried on plain files.
test('clearcfs knows the files of cgroup v1 and v2, and says when it finds neither', async () => {
  const invoke = async (root) => {
    const spec = {
      cgroupsPath: '/pod/c',
      annotations: { 'qos.class': 'ls' },
      resources: { cpu: { quota: 50000 } },
    };
    const input = JSON.stringify({
      state: 'create',
      id: 'c',
      sandboxID: 'pod',
      conf: { cgroup_root: root },
      spec,
    });
    return JSON.parse(await ok(run(example('clearcfs/clearcfs'), ['invoke'], { input })));
  };
  for (const [path, unlimited] of [
    ['cpu/pod/c/cpu.cfs_quota_us', '-1'],
    ['pod/c/cpu.max', 'max'],
  ]) {
    const root = scratch();
    const file = writeFile(join(root, path), '50000');
    assert.equal((await invoke(root)).error, undefined);
    assert.equal(readFileSync(file, 'utf8'), unlimited);
  }
  assert.match((await invoke(scratch())).error, /found no CPU controller for the cgroup \/pod\/c/);
});
