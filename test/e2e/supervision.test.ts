import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { eventually, ok, tool } from '../support/index.ts';
import { supervised } from '../support/supervised.ts';

const NOBODY = 65534;
const NEEDED = '[needed_by]\nannotations = ["example.com/*"]\n';
const moody = tool('nri-moody');
const { daemon, cri, status, until, runPod } = await supervised({
  plugins: { '10-moody': moody },
  files: { 'etc/nri/plugins.d/moody.toml': NEEDED },
});
const needing = await runPod({ annotations: { 'example.com/accel': '1' } });
const plain = await runPod();
const moodIn = (pod) => cri.output(pod, 'echo $MOOD');
const isReady = ({ state }) => state === 'ready';

/** Writes a file for the length of one test. */
function place(t, path, content, mode?) {
  const target = daemon.write(path, content, mode);
  t.after(() => rmSync(target, { force: true }));
  return target;
}

test('a killed plugin comes back to a fresh Synchronize, and its output outlives it', async () => {
  const containerId = await cri.start(needing, 'sleep 600');
  const { pid: first } = await status('moody');
  process.kill(first, 'SIGKILL');
  const second = await until('moody', (row) => isReady(row) && row.pid !== first);
  assert.deepEqual([second.restarts, second.lastError], [1, 'it was ended by SIGKILL']);
  const lines = (await ok(daemon.davit(['plugins', 'logs', 'moody']))).split('\n');
  assert.deepEqual(
    lines.filter((line) => line.endsWith(containerId)),
    [`${first} creating ${containerId}`, `${second.pid} synchronized ${containerId}`],
  );
  await cri.runtime.removeContainer({ containerId });
});

test('a late reply fails that call alone, and Synchronize has more time', async (t) => {
  t.after(() => daemon.write('etc/nri/plugins.d/moody.toml', NEEDED));
  const before = await until('moody', isReady);
  daemon.write('etc/nri/plugins.d/moody.toml', `timeout = "1s"\n${NEEDED}`);
  place(t, 'etc/nri/conf.d/moody.conf', 'slow-sync');
  const { pid } = await until('moody', (row) => isReady(row) && row.pid !== before.pid);
  const slow = await runPod({ annotations: { 'example.com/accel': '1', 'moody/sleep': '1m' } });
  await assert.rejects(moodIn(slow), /needs plugin 10-moody.*CreateContainer within 1000 ms/);
  assert.equal(await moodIn(await runPod({ annotations: { 'moody/sleep': '1m' } })), '');
  daemon.write('etc/nri/plugins.d/moody.toml', NEEDED);
  assert.equal(await moodIn(needing), 'slow-sync');
  assert.equal((await status('moody')).pid, pid);
});

test('five late replies in a row restart it', async (t) => {
  const slow = await runPod({ annotations: { 'moody/sleep': '1m' } });
  await moodIn(needing);
  const { pid } = await status('moody');
  t.after(() => daemon.write('etc/nri/plugins.d/moody.toml', NEEDED));
  daemon.write('etc/nri/plugins.d/moody.toml', `timeout = "50ms"\n${NEEDED}`);
  for (let count = 0; count < 5; count++) await cri.create(slow, 'true');
  const { lastError } = await until('moody', (row) => isReady(row) && row.pid !== pid);
  assert.match(lastError, /none of 5 calls/);
});

test('a crashing plugin is restarted ever more slowly, and leaves no child behind', async (t) => {
  const script = 'date +%s%3N >>$DAVIT_PREFIX/starts; sleep 600 & echo $! >>$DAVIT_PREFIX/children';
  place(t, 'opt/nri/bin/20-crash', `#!/bin/sh\n${script}\nprintf 'no \\033[2Jlicence\\n' >&2; exit 3\n`);
  const { lastError } = await until('crash', ({ restarts }) => restarts >= 5);
  assert.match(lastError, /code 3: no .*licence/);
  const numbers = (name) => readFileSync(daemon.path(name), 'utf8').trim().split('\n').map(Number);
  const starts = numbers('starts');
  // Lower bounds only, which no load can break.
  for (const [at, least] of [100, 200, 400, 800].entries())
    assert.ok(starts[at + 1] - starts[at] >= least - 5);
  await eventually(() => !existsSync(`/proc/${numbers('children')[0]}`));
  const logs = await ok(daemon.davit(['plugins', 'logs', '20-crash']));
  assert.ok(logs.includes('licence') && !logs.includes('\x1b'), logs);
  assert.equal(await moodIn(needing), 'plain');
});

test('badly named, half-copied and endlessly printing files harm no other plugin', async (t) => {
  const binary = readFileSync(moody);
  place(t, 'opt/nri/bin/5-short', '#!/bin/sh\n');
  place(t, 'opt/nri/bin/20-empty', '', 0o755);
  place(t, 'opt/nri/bin/21-half', binary.subarray(0, binary.length / 4), 0o755);
  place(t, 'opt/nri/bin/22-windows', '#!/bin/sh\r\nexit 0\r\n');
  place(t, 'opt/nri/bin/23-chatty', '#!/bin/sh\nseq 400000; exit 1');
  assert.equal(await moodIn(needing), 'plain');
  const expected = {
    '5-short': /NN-name/,
    empty: /half copied/,
    half: /SIG|half copied/,
    windows: /#! line/,
    chatty: /code 1/,
  };
  for (const [name, why] of Object.entries(expected)) await until(name, (row) => why.test(row.lastError));
  const { length } = await ok(daemon.davit(['plugins', 'logs', 'chatty']));
  assert.ok(length > 200_000 && length <= 256 * 1024, `${length}`);
});

test('an executable that another user can change does not run until that is mended', async () => {
  const path = daemon.path('opt/nri/bin/10-moody');
  const folder = dirname(path);
  const cases = [
    [() => chmodSync(path, 0o775), () => chmodSync(path, 0o755), /10-moody is writable.*chmod go-w/],
    [() => chownSync(path, NOBODY, 0), () => chownSync(path, 0, 0), /belongs to user 65534/],
    [() => chmodSync(folder, 0o777), () => chmodSync(folder, 0o755), /bin is writable/],
  ];
  for (const [spoil, mend, why] of cases) {
    const { pid } = await until('moody', isReady);
    spoil();
    assert.equal(await moodIn(plain), '');
    assert.match((await status('moody')).lastError, why);
    await eventually(() => !existsSync(`/proc/${pid}`));
    mend();
    assert.equal(await moodIn(needing), 'plain');
  }
});

test('the socket takes root’s plugin, and turns away another user’s even when its mode lets them in', async (t) => {
  const cwd = dirname(daemon.nriSocket);
  place(t, 'var/run/nri/visitor', readFileSync(moody), 0o755);
  chmodSync(cwd, 0o755);
  chmodSync(daemon.nriSocket, 0o777);
  const dial = (uid) => spawn('./visitor', ['nri.sock'], { cwd, uid, stdio: 'ignore' });

  await once(dial(NOBODY), 'exit');
  assert.match(daemon.log(), /runs as user 65534/);
  assert.equal(await status('visitor'), undefined);

  const trusted = dial(0);
  t.after(() => trusted.kill());
  assert.equal((await until('visitor', isReady)).pid, trusted.pid);
  const { code, stderr } = await daemon.davit(['plugins', 'logs', 'visitor']);
  assert.notEqual(code, 0);
  assert.match(stderr, /external/);
  trusted.kill();
  await until('visitor', ({ state }) => state === 'disconnected');
});

test('no plugin outlives a daemon that is killed', async () => {
  await cri.removeAll();
  const { pid } = await until('moody', isReady);
  await daemon.stop('SIGKILL');
  await eventually(() => !existsSync(`/proc/${pid}`));
});
