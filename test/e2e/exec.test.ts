// CRI's ExecSync and ReopenContainerLog. exec-cli.test.ts has the command line.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { assertNothingLeft, eventually, leftovers } from '../support/index.ts';
import { adjusting, puppetFixture, SLEEP } from '../support/puppet.ts';

const ROUNDS = Number(process.env.DAVIT_TEST_EXECS ?? 24);
const stage = await puppetFixture({ '10-new': {} });
const { daemon } = stage;
const pod = await stage.hostPod();
const ownPids = { linux: { securityContext: { namespaceOptions: { pid: 1 } } } };
const id = await stage.cri.start(pod, SLEEP, ownPids);

async function sh(script, { containerId = id, timeout = 0n } = {}) {
  const reply = await stage.cri.runtime.execSync({ containerId, cmd: ['sh', '-c', script], timeout });
  return {
    code: reply.exitCode,
    stdout: `${Buffer.from(reply.stdout)}`,
    stderr: `${Buffer.from(reply.stderr)}`,
  };
}

const processes = (pattern) => leftovers(daemon.prefix).filter((line) => pattern.test(line));
const sleepers = () => processes(/^process: \d+ sleep 77\d/);

function assertNoExecs() {
  const folder = daemon.path('run/davit/containers', id, 'execs');
  assert.deepEqual(
    [...processes(/conmon.* --exec /), ...(existsSync(folder) ? readdirSync(folder) : [])],
    [],
  );
}

test('quick commands, many at once, keep their output and their codes', async () => {
  const lane = async (first) => {
    for (let round = first; round < ROUNDS; round += 4) {
      const code = round % 256;
      const expected = { code, stdout: `${round}`, stderr: 'e\n' };
      assert.deepEqual(await sh(`printf ${round}; echo e >&2; exit ${code}`), expected);
    }
  };
  await Promise.all([0, 1, 2, 3].map(lane));
  assert.equal((await sh('kill -TERM $$')).code, 143);
  assertNoExecs();
});

test('the process inherits the spec as plugins left it', async () => {
  const containerId = await stage.cri.start(pod, SLEEP, {
    annotations: adjusting('new', { env: [{ key: 'ADDED', value: 'yes' }] }),
    workingDir: '/tmp',
    linux: {
      securityContext: {
        namespaceOptions: { pid: 1 },
        runAsUser: { value: 1000n },
        supplementalGroups: [77n],
        noNewPrivs: true,
        capabilities: { dropCapabilities: ['CHOWN'] },
      },
    },
  });
  const facts = (pid) => `grep -E "^(Uid|Gid|Groups|Cap...|NoNewPrivs|Seccomp):" /proc/${pid}/status`;
  const [own, first, rest] = await Promise.all(
    [facts('self'), facts(1), 'echo $ADDED $PWD $(id -G)'].map((script) => sh(script, { containerId })),
  );
  assert.deepEqual(own, first);
  assert.match(own.stdout, /^Uid:\t1000/);
  assert.equal(rest.stdout, 'yes /tmp 0 77\n');
});

test('a timeout kills the command, its children, and those that left its group or lost their parent', async () => {
  const script = '(sleep 771 &); setsid sleep 772 & sleep 773';
  await assert.rejects(sh(script, { timeout: 1n }), { code: 'DeadlineExceeded' });
  await eventually(assertNoExecs);
  await eventually(() => assert.deepEqual(sleepers(), []));
});

test('a background child that holds the pipes neither hangs the call nor dies of it', async () => {
  assert.deepEqual(await sh('sleep 774 & echo done'), { code: 0, stdout: 'done\n', stderr: '' });
  await eventually(() => sleepers().length === 1);
  await sh(`kill $(ps | awk '/sleep 77[4]/ { print $1 }')`);
  assert.equal((await sh('yes & exit 4')).code, 4);
  assertNoExecs();
});

test('output past the limit is dropped, and the command runs to its end', async () => {
  const { code, stdout } = await daemon.crictl(['exec', '-s', id, 'head', '-c', '20000000', '/dev/zero']);
  assert.deepEqual([code, stdout.trimEnd().length], [0, 16_000_000]);
});

test('what cannot be run is refused with the reason', async () => {
  const exec = (cmd, containerId = id) => stage.cri.runtime.execSync({ containerId, cmd });
  await assert.rejects(exec(['absent']), /absent.*not found/);
  await assert.rejects(exec([]), /no command/);
  await assert.rejects(exec(['echo', 'a\0b']), /NUL/);
  await assert.rejects(exec(['true'], await stage.cri.create(pod, 'true')), /created, not running/);
  assertNoExecs();
});

test('removing a container ends its execs, whether or not it shares its pids', async () => {
  for (const config of [ownPids, {}]) {
    const containerId = await stage.cri.start(pod, SLEEP, config);
    const running = sh('exec sleep 775', { containerId });
    await eventually(() => sleepers().length === 1);
    await stage.cri.runtime.removeContainer({ containerId });
    assert.equal((await running).code, 137);
    assertNoExecs();
  }
});

test('the next daemon ends the execs of a killed one, and spares the container', async () => {
  const lost = (script) => sh(script).catch(() => {});
  const calls = [lost('sleep 776 & sleep 777')];
  await eventually(() => sleepers().length === 2);
  // These are at various points of their start when the daemon dies.
  for (let count = 0; count < 6; count++) {
    calls.push(lost('sleep 778'));
    await stage.cri.status(id);
  }
  await daemon.stop('SIGKILL');
  await Promise.all(calls);
  await daemon.start();
  await stage.restart([]);
  await eventually(assertNoExecs);
  await eventually(() => assert.deepEqual(sleepers(), []));
  assert.equal((await sh('echo alive')).stdout, 'alive\n');
});

test('a reopened log takes all later output, and logs -f follows it there', async () => {
  const containerId = await stage.cri.start(pod, SLEEP, ownPids);
  const { logPath } = await stage.cri.status(containerId);
  const reopen = () => stage.cri.runtime.reopenContainerLog({ containerId });
  const say = async (word) => {
    await sh(`echo ${word} >/proc/1/fd/1`, { containerId });
    await eventually(() => seen.includes(word));
  };
  const follower = daemon.spawnDavit(['logs', '-f', containerId]);
  let seen = '';
  follower.stdout.on('data', (chunk) => {
    seen += chunk;
  });
  await say('one');
  await reopen();
  assert.match(readFileSync(logPath, 'utf8'), / one\n$/, 'a log that was not moved is kept');
  renameSync(logPath, `${logPath}.1`);
  await say('two');
  await reopen();
  assert.equal(readFileSync(logPath, 'utf8'), '');
  await say('three');
  assert.match(readFileSync(`${logPath}.1`, 'utf8'), / two\n$/);
  await stage.cri.runtime.stopContainer({ containerId, timeout: 30n });
  assert.deepEqual([await text(follower.stderr), seen], ['', 'one\ntwo\nthree\n']);
  await assert.rejects(reopen(), /not running/);
});

test('nothing is left', async () => {
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
});
