import assert from 'node:assert/strict';
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import {
  assertNothingLeft,
  busybox,
  checkout,
  Daemon,
  eventually,
  fixture,
  ok,
  run,
} from '../support/index.ts';

const { daemon, registry, image } = await fixture();
const QUICK = ['run', '--rm', '--network', 'none'];

function spawnRun(...args) {
  const child = daemon.spawnDavit([...QUICK, ...args]) as ChildProcessWithoutNullStreams;
  const { stdin, stdout, stderr } = child;
  stdin.on('error', () => {});
  return { child, stdin, stdout, errors: text(stderr), code: once(child, 'exit').then(([code]) => code) };
}

/** Runs davit on a terminal of 100 columns and 30 rows. */
function onTerminal(args, input = '') {
  const script = `
import fcntl, os, pty, struct, sys, termios
pid, terminal = pty.fork()
if not pid:
    fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack('HHHH', 30, 100, 0, 0))
    os.execv(sys.argv[2], sys.argv[2:])
shown = b''
try:
    while data := os.read(terminal, 4096):
        shown += data
        if shown.endswith(b'ready\\r\\n'):
            fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack('HHHH', 40, 120, 0, 0))
        if shown.endswith(b'resized\\r\\n'):
            os.write(terminal, sys.argv[1].encode())
except OSError:
    pass
sys.stdout.buffer.write(shown)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const davit = [process.execPath, join(checkout, 'dist/davit.js'), '--prefix', daemon.prefix];
  return run('python3', ['-c', script, input, ...davit, ...args], {
    env: { TERM: 'xterm' },
    timeout: 60_000,
  });
}

test('pull prints plain lines to a pipe and bars to a terminal; images are listed and removed', async () => {
  assert.match(await ok(daemon.davit(['pull', image])), /^[\w .:/\n-]+\npulled \S+ as sha256:\w{64}$/);
  const other = await registry.push('other:1', busybox({ config: { Env: ['A=1'] } }));
  assert.match(await ok(onTerminal(['-n', 'apart', 'pull', other])), /done +\[={24}\]/);
  const names = async (namespace) =>
    JSON.parse(await ok(daemon.davit(['images', 'ls', '-n', namespace, '-o', 'json']))).map(
      ({ name }) => name,
    );
  assert.deepEqual([await names('default'), await names('apart')], [[image], [other]]);
  await ok(daemon.davit(['-n', 'apart', 'images', 'rm', other]));
  assert.deepEqual(await names('apart'), []);
  assert.match((await daemon.davit(['images', 'rm', other])).stderr, /^davit: there is no image/);
});

test('stdio is byte-exact in both directions', async () => {
  const data = randomBytes(8 << 20);
  const { stdin, stdout, code } = spawnRun('-i', image, 'cat');
  stdin.end(data);
  assert.ok((await buffer(stdout)).equals(data));
  assert.equal(await code, 0);
});

test('a signal reaches a container that leaves its input unread', async () => {
  const script = 'trap "exit 9" TERM; echo ready; sleep 600 & wait';
  const { child, stdin, stdout, code } = spawnRun('-i', image, 'sh', '-c', script);
  stdin.write(Buffer.alloc(16 << 20));
  await once(stdout, 'data');
  await eventually(() => stdin.writableLength > 0);
  child.kill('SIGTERM');
  assert.equal(await code, 9);
  await assertNothingLeft(daemon);
});

test('a reader that leaves ends the run quietly', async () => {
  const { stdout, errors, code } = spawnRun(image, 'yes');
  await once(stdout, 'data');
  stdout.destroy();
  assert.deepEqual([await code, await errors], [141, '']);
  await assertNothingLeft(daemon);
});

test('a terminal has the size of ours, follows it, and gets Ctrl-C as a key', async () => {
  const script = `trap "exit 5" INT; stty size; echo ready
    until [ "$(stty size)" = "40 120" ]; do sleep 0.05; done; echo resized; sleep 600 & wait`;
  const { code, stdout } = await onTerminal([...QUICK, '-it', image, 'sh', '-c', script], '\x03');
  assert.match(stdout, /^30 100\r\nready\r\nresized\r\n/);
  assert.equal(code, 5);
});

test('flags shape the container', async () => {
  const folder = join(daemon.write('volume/file', 'shared'), '..');
  const flags = `--name shaped -u 12:34 -w /tmp -v ${folder}:/v:ro --device /dev/null:/dev/void --cpus 0.5 -m 64m`;
  const script = `echo $(hostname) $(id -u):$(id -g) $PWD $(cat /v/file) $(stat -c %t:%T /dev/void) \
    $(awk '$2 == "/" || $2 == "/v" { print substr($4, 1, 2) }' /proc/mounts)
    cd /sys/fs/cgroup; cat memory.max cpu.max 2>/dev/null || cat memory/memory.limit_in_bytes cpu/cpu.cfs_quota_us`;
  const args = [...QUICK, ...flags.split(' '), '--read-only', '--entrypoint', 'sh', image, '-c', script];
  assert.match(await ok(daemon.davit(args)), /^shaped 12:34 \/tmp shared 1:3 ro ro\n67108864\n50000\b/);
});

test('ps, logs, stop and rm', async () => {
  const script = 'trap "echo last; exit 3" TERM; echo one; echo two; sleep 600 & wait';
  const id = await ok(
    daemon.davit(['run', '-d', '--network=none', '--name', 'kept', image, 'sh', '-c', script]),
  );
  const following = daemon.davit(['logs', '-f', 'kept']);
  await eventually(async () =>
    assert.equal(await ok(daemon.davit(['logs', '--tail', '1', id.slice(0, 8)])), 'two'),
  );
  assert.match(await ok(daemon.davit(['logs', '-t', 'kept'])), /^\d{4}-\S+ one\n\d{4}-\S+ two$/);
  assert.equal(await ok(daemon.davit(['ps', '-q'])), id);
  assert.match((await daemon.davit(['rm', 'kept'])).stderr, /is running; stop it first/);
  assert.equal((await daemon.davit([...QUICK, '--name', 'kept', image, 'true'])).code, 125);

  const stopped = await daemon.davit(['stop', 'absent', 'kept']);
  assert.deepEqual([stopped.code, stopped.stdout], [1, 'kept\n']);
  assert.equal(await ok(following), 'one\ntwo\nlast');
  assert.equal(await ok(daemon.davit(['ps', '-q'])), '');
  const [row] = JSON.parse(await ok(daemon.davit(['ps', '-a', '-o', 'json'])));
  assert.deepEqual([row.name, row.state, row.exit.code], ['kept', 'exited', 3]);
  await ok(daemon.davit(['rm', 'kept']));
  await ok(daemon.davit(['rm', '-f', 'kept']));
  await assertNothingLeft(daemon);
});

test('a run that is interrupted or killed before its start leaves nothing', async () => {
  const [entered, released] = [daemon.path('entered'), daemon.path('released')];
  daemon.write(
    'opt/nri/bin/gate',
    `#!/bin/sh\ncat >/dev/null; touch ${entered}; until [ -e ${released} ]; do sleep 0.05; done; echo '{"version":"0.1"}'\n`,
  );
  daemon.write('etc/nri/resource.d/gate.conf', '{"version":"0.1","plugins":[{"type":"gate"}]}');
  await eventually(async () => assert.match(await ok(daemon.davit(['plugins', 'ls'])), /gate/));
  for (const [signal, expected] of [
    ['SIGINT', 130],
    ['SIGKILL', null],
  ] as const) {
    for (const file of [entered, released]) rmSync(file, { force: true });
    const { child, errors, code } = spawnRun(image, 'sleep', '600');
    await eventually(() => existsSync(entered));
    child.kill(signal);
    // A whole command later, the daemon has heard of the signal.
    await ok(daemon.davit(['ps']));
    writeFileSync(released, '');
    assert.deepEqual([await code, await errors], [expected, '']);
    if (signal === 'SIGKILL') await eventually(async () => (await ok(daemon.davit(['ps', '-aq']))) === '');
    else assert.equal(await ok(daemon.davit(['ps', '-aq'])), '');
    await assertNothingLeft(daemon);
  }
});

test('with no daemon, errors are one line and doctor still works', async () => {
  const idle = new Daemon({ config: 'oci_runtime = "no-such-runtime"\ncgroup_driver = "systemd"' });
  for (const [args, expected, message] of [
    [['ps'], 1, /not running.*davit daemon --prefix/],
    [['run', image], 125, /not running/],
    [['run', '--bogus', image], 125, /unknown flag --bogus/],
    [['ps', 'extra\x1b'], 2, /unexpected argument "extra\\u001b"/],
    [['images'], 2, /davit images ls/],
  ] as const) {
    const { code, stdout, stderr } = await idle.davit([...args]);
    assert.deepEqual({ code, stdout }, { code: expected, stdout: '' });
    assert.match(stderr, /^davit: .*\n$/);
    assert.match(stderr, message);
  }
  assert.match(await ok(idle.davit(['help', 'run'])), /--device NAME_OR_PATH/);
  const { code, stdout } = await idle.davit(['doctor', '-o', 'json']);
  const failed = JSON.parse(stdout).filter((finding) => !finding.ok);
  assert.deepEqual([code, failed.map(({ check }) => check)], [1, ['OCI runtime', 'cgroup driver']]);
  assert.match(failed[0].fix, /oci_runtime/);
});
