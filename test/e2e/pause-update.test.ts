import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { afterEach, test } from 'node:test';
import { assertNothingLeft, eventually, ok } from '../support/index.ts';
import { memoryLimit, puppetFixture, SLEEP, script, update } from '../support/puppet.ts';

const stage = await puppetFixture({ '10-new': {} });
const { daemon, image } = stage;
daemon.write(
  'opt/nri/bin/recorder',
  `#!/bin/sh\ncat >>$DAVIT_PREFIX/requests\necho '{"plugin": "recorder", "version": "0.1"}'`,
);
daemon.write('etc/nri/conf.json', '{"version": "0.1", "plugins": [{"type": "recorder"}]}');

const davit = (...args) => ok(daemon.davit(args));
const listed = async () => JSON.parse(await davit('ps', '-a', '-o', 'json'));
const start = (...flags) =>
  davit('run', '-d', '--name', 'web', '--network', 'none', ...flags, image, 'sh', '-c', SLEEP);
const requestsFor = (id) =>
  readFileSync(daemon.path('requests'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter((request) => request.id === id);

/** Reads a file of the container's cgroup, by its v1 path or else its v2 name. */
function cgroup(id, v1, v2 = v1.split('/')[1]) {
  const root = `/proc/${requestsFor(id)[0].pid}/root/sys/fs/cgroup`;
  return readFileSync([`${root}/${v1}`, `${root}/${v2}`].find(existsSync), 'utf8').trim();
}
const frozen = (id) => /FROZEN|1/.test(cgroup(id, 'freezer/freezer.state', 'cgroup.freeze'));
const mebibytes = (id) => Number(cgroup(id, 'memory/memory.limit_in_bytes', 'memory.max')) / 2 ** 20;

async function refused(args, pattern, code = 1) {
  const result = await daemon.davit(args);
  assert.match(result.stderr, pattern);
  assert.equal(result.code, code);
}

afterEach(async () => {
  await davit('rm', '-f', 'web');
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
  rmSync(daemon.path('requests'), { force: true });
});

test('pause and resume can be repeated, and stdin plugins hear each once', async () => {
  const id = await start();
  await davit('pause', 'web', id);
  assert.ok(frozen(id));
  assert.match(await davit('ps'), /web .* paused/);
  await refused(['rm', 'web'], /is paused; stop it first/);
  await refused(['exec', 'web', 'true'], /is paused; resume it first/, 125);
  await davit('update', '-m', '48m', 'web');
  assert.deepEqual([frozen(id), mebibytes(id)], [true, 48]);
  await davit('resume', 'web', id);
  assert.deepEqual([frozen(id), (await listed())[0].state], [false, 'running']);
  assert.deepEqual(
    requestsFor(id).map(({ state }) => state),
    ['create', 'pause', 'update', 'resume'],
  );
  await davit('pause', 'web');
});

test('a pause outlasts the daemon, and stop lets the container handle its signal', async () => {
  const id = await start();
  await eventually(() => Number(cgroup(id, 'pids/pids.current')) === 2);
  await davit('pause', 'web');
  await stage.restart(['new'], 'SIGKILL');
  assert.deepEqual([frozen(id), (await listed())[0].state], [true, 'paused']);
  await davit('stop', '-t', '600', 'web');
  assert.notEqual((await listed())[0].exit.code, 137);
  for (const verb of ['pause', 'resume']) await refused([verb, 'web'], /it is exited/);
  await refused(['update', '--cpus', '1', 'web'], /is exited/);
});

test('update sets what is named and leaves the rest', async () => {
  const id = await start('-m', '32m');
  await davit('update', '--cpus', '0.5', '--cpuset-cpus', '0', '--pids-limit', '20', 'web');
  assert.match(cgroup(id, 'cpu/cpu.cfs_quota_us', 'cpu.max'), /^50000\b/);
  assert.deepEqual([cgroup(id, 'cpuset/cpuset.cpus'), mebibytes(id)], ['0', 32]);
  await refused(['update', '--cpuset-cpus', '9999', 'web'], /cpuset/);
  await davit('update', '-m', '64m', 'web');
  assert.deepEqual([cgroup(id, 'pids/pids.max'), mebibytes(id)], ['20', 64]);
  await davit('update', '--pids-limit', '-1', 'web');
  assert.equal(cgroup(id, 'pids/pids.max'), '4194304');
  await refused(['update', 'web'], /give a limit/, 2);
  for (const flag of ['--cpuset-cpus=3-1', '--cpuset-mems=', '--pids-limit=0', '--cpu-shares=1']) {
    await refused(['update', flag, 'web'], new RegExp(`${flag.split('=')[0]} ".*": use`), 2);
  }
});

test('a plugin overrides an update', async () => {
  const steps = { UpdateContainer: { reply: { update: [update('$SELF', memoryLimit(50))] } } };
  const id = await stage.cri.start(await stage.hostPod(), SLEEP, { annotations: script('new', steps) });
  await davit('-n', 'k8s.io', 'update', '-m', '70m', id);
  assert.equal(mebibytes(id), 50);
});

test('the amount of swap stays as memory rises and falls', async () => {
  const resources = { memoryLimitInBytes: 32n << 20n, memorySwapLimitInBytes: 40n << 20n };
  const id = await stage.cri.start(await stage.hostPod(), SLEEP, { linux: { resources } });
  for (const size of [128, 16]) {
    await davit('-n', 'k8s.io', 'update', '-m', `${size}m`, id);
    assert.equal(mebibytes(id), size);
    const { linux } = (await stage.cri.status(id)).resources;
    assert.equal(linux.memorySwapLimitInBytes, BigInt(size + 8) << 20n);
  }
});
