import assert from 'node:assert/strict';
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { assertNothingLeft, eventually, ok } from '../support/index.ts';
import { supervised } from '../support/supervised.ts';

const listing = (...plugins) => JSON.stringify({ version: '0.1', plugins });
const RECORDER = `#!/bin/sh
cat >>$DAVIT_PREFIX/requests
echo "called as $1" >&2
echo '{"plugin": "recorder", "version": "0.1"}'`;

const { daemon, image, cri, status, until } = await supervised({
  files: {
    'opt/nri/bin/first': `#!/bin/sh\necho '{"plugin": "first", "version": "0.1", "metadata": {"k": "v"}}'; exit 1`,
    'opt/nri/bin/recorder': RECORDER,
    'etc/nri/conf.json': listing({ type: 'first' }),
    'etc/nri/resource.d/50-recorder.conf':
      '{"version": "0.1", "plugins": [{"type": "recorder", "conf": {"most": 18446744073709551615}}]}',
  },
});
const run = () => daemon.davit(['run', '--rm', '--network', 'none', image, 'echo', 'ran']);

/** The requests since the last call, as text. */
function recorded() {
  const text = readFileSync(daemon.path('requests'), 'utf8');
  rmSync(daemon.path('requests'));
  return text.trim().split('\n');
}

/** Lists a script ahead of the recorder, for one test. */
function withScript(t, body, manifest = '') {
  const paths = [
    daemon.write('opt/nri/bin/script', `#!/bin/sh\n${body}`),
    daemon.write('etc/nri/resource.d/10-script.conf', listing({ type: 'script' })),
    daemon.write('etc/nri/plugins.d/script.toml', manifest),
  ];
  t.after(() => {
    for (const path of paths) rmSync(path, { force: true });
  });
  return paths[0];
}

test('a pod and its container go through each state, with conf and earlier results', async () => {
  const pod = await cri.runPod({ labels: { app: 'web' }, annotations: { 'qos.class': 'ls' } });
  const containerId = await cri.start(pod, 'sleep 600', { linux: { resources: { cpuShares: 256n } } });
  await cri.runtime.updateContainerResources({ containerId, linux: { cpuShares: 512n } });
  const lines = recorded();
  const [sandbox, created, updated] = lines.map((line) => JSON.parse(line));
  assert.ok(existsSync(sandbox.spec.namespaces.network));
  assert.ok(readFileSync(`/proc/${created.pid}/cgroup`, 'utf8').includes(created.spec.cgroupsPath));
  assert.deepEqual([created.version, created.sandboxID, created.labels], ['0.1', pod, { app: 'web' }]);
  assert.equal(created.spec.annotations['qos.class'], 'ls');
  assert.deepEqual([created.spec.resources.cpu.shares, updated.spec.resources.cpu.shares], [256, 512]);
  assert.deepEqual(created.results, [{ plugin: 'first', version: '0.1', error: '', metadata: { k: 'v' } }]);
  assert.match(lines[1], /"conf":{"most":18446744073709551615}/);

  await cri.removeAll();
  assert.deepEqual(
    [...lines, ...recorded()].map((line) => JSON.parse(line)).map(({ state, id }) => `${state} ${id}`),
    [
      `create ${pod}`,
      `create ${containerId}`,
      `update ${containerId}`,
      `delete ${containerId}`,
      `delete ${pod}`,
    ],
  );
  assert.match(await ok(daemon.davit(['plugins', 'logs', 'recorder'])), /^called as invoke/);
});

test('an error, a bad reply or a flood stops the chain and the workload', async (t) => {
  const cases = {
    'echo \'{"error": "no slot"}\'': /script failed create: no slot/,
    'echo hello': /one JSON object.*hello/,
    'head -c 2000000 /dev/zero': /wrote more than/,
  };
  for (const [body, why] of Object.entries(cases)) {
    withScript(t, body);
    const { code, stdout, stderr } = await run();
    assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
    assert.match(stderr, why);
    assert.deepEqual(
      recorded().map((line) => JSON.parse(line).state),
      ['delete'],
    );
  }
  await assertNothingLeft(daemon);
});

test('one that hangs is killed with its children, and fails only a workload that requires it', async (t) => {
  const body = `grep -q '"state":"create"' || { echo {}; exit; }
echo waiting for the lock >&2
sleep 600 & echo $! >$DAVIT_PREFIX/child; wait`;
  withScript(t, body, 'timeout = "1s"');
  const outcomes = new Set();
  // On a slow machine the second may be over before the script has a child.
  const child = await eventually(async () => {
    outcomes.add(await ok(run()).catch(String));
    return Number(readFileSync(daemon.path('child'), 'utf8')) || false;
  });
  assert.deepEqual([...outcomes], ['ran']);
  await eventually(() => !existsSync(`/proc/${child}`));
  assert.match(await ok(daemon.davit(['plugins', 'logs', 'script'])), /waiting for the lock/);
  withScript(t, body, 'timeout = "1s"\non_failure = "fail"');
  assert.match((await run()).stderr, /needs plugin script.*did not finish/);
  await assertNothingLeft(daemon);
});

test('one that others can write is not run', async (t) => {
  chmodSync(withScript(t, 'touch $DAVIT_PREFIX/called; echo {}', 'on_failure = "fail"'), 0o757);
  assert.match((await run()).stderr, /needs plugin script.*chmod go-w/);
  assert.equal((await status('script')).state, 'refused');
  assert.ok(!existsSync(daemon.path('called')));
});

test('a broken edit of a list keeps its last good version, and is reported', async () => {
  recorded();
  daemon.write('etc/nri/resource.d/50-recorder.conf', '{"plugins": [{"type": "../recorder"}]}');
  await until('50-recorder.conf', ({ lastError }) =>
    /plugins\[0\]\.type must be the name.*last good/.test(lastError),
  );
  await ok(run());
  assert.equal(recorded().length, 4);
  daemon.write('etc/nri/resource.d/50-recorder.conf', listing());
  await ok(run());
  assert.ok(!existsSync(daemon.path('requests')));
});
