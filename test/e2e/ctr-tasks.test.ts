import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { assertNothingLeft, checkout, eventually, fixture, ok, run, runPod, tool } from '../support/index.ts';
import { onTerminal } from '../support/terminal.ts';

const files = { 'etc/cdi/accel.yaml': readFileSync(`${checkout}/examples/cdi/accel.yaml`, 'utf8') };
const { daemon, image } = await fixture({ files });
const davit = (...args) => ok(daemon.davit(args));
await davit('pull', image);

// ctr keeps its FIFOs under /run, which is the test machine's own.
function client(name) {
  const command = [tool(name), '--address', daemon.socket];
  const call = (args, options?) =>
    run(command[0], [...command.slice(1), ...args], { timeout: 60_000, ...options });
  const ctr = (...args) => ok(call(args));
  const reaches = (id, status) =>
    eventually(async () =>
      assert.match(await ctr('tasks', 'ls'), new RegExp(`^${id} +\\d+ +${status}`, 'm')),
    );
  return { command, call, ctr, reaches };
}

for (const name of ['ctr', 'ctr-debian']) {
  const { command, call, ctr, reaches } = client(name);

  test(`${name}: run --rm carries stdin, both outputs and the exit code, and leaves nothing`, async () => {
    const input = 'a line of input\n'.repeat(20_000);
    const script = 'wc -c; echo oops >&2; exit 7';
    const { code, stdout, stderr } = await call(['run', '--rm', image, 'once', 'sh', '-c', script], {
      input,
    });
    assert.deepEqual([code, stdout.trim()], [7, String(input.length)], stderr);
    assert.match(stderr, /^oops$/m);
    await assert.rejects(ctr('run', '--rm', image, 'once', 'absent'), /absent/);
    assert.equal(await ctr('containers', 'ls', '-q'), '');
    await assertNothingLeft(daemon);
  });

  test(`${name}: run -t has a terminal that follows the client's size`, async () => {
    const until = (size) => `until [ "$(stty size 2>&-)" = "${size}" ]; do sleep 0.05; done`;
    const script = `${until('30 100')}; echo first; ${until('40 120')}; echo second; read code; exit $code`;
    const { code, stdout } = await onTerminal(
      [...command, 'run', '--rm', '-t', image, 'tty', 'sh', '-c', script],
      [
        ['first', [40, 120]],
        ['second', '5\n'],
      ],
    );
    assert.equal(code, 5, stdout);
  });

  test(`${name}: run --snapshotter blockfile`, async () => {
    const args = ['--rm', '--snapshotter', 'blockfile', image, 'block', 'grep', ' / ', '/proc/mounts'];
    assert.match(await ctr('run', ...args), /^\/dev\/loop\d+ \/ ext4/);
    await assertNothingLeft(daemon);
  });

  test(`${name}: a container is created, started, paused, entered, killed and removed`, async () => {
    await ctr('containers', 'create', '--label', 'tier=web', image, 'web', 'sleep', '1000');
    assert.equal(JSON.parse(await ctr('containers', 'info', 'web')).Image, image);
    await ctr('containers', 'label', 'web', 'tier=db');
    assert.equal(await ctr('containers', 'ls', '-q', 'labels.tier==db'), 'web');
    assert.equal(await ctr('containers', 'ls', '-q', 'labels.tier==web'), '');
    await ctr('tasks', 'start', '-d', '--null-io', 'web');
    const pid = /^web +(\d+) +RUNNING/m.exec(await ctr('tasks', 'ls'))?.[1];
    assert.match(await ctr('tasks', 'ps', 'web'), new RegExp(`^${pid} `, 'm'));
    const exec = ['tasks', 'exec', '--exec-id', 'one', 'web', 'sh', '-c', 'cat; exit 3'];
    const { code, stdout, stderr } = await call(exec, { input: 'hello' });
    assert.deepEqual([code, stdout], [3, 'hello'], stderr);
    const metrics = await ctr('tasks', 'metrics', 'web');
    for (const counter of ['cpu.usage_usec', 'memory.usage'])
      assert.match(metrics, new RegExp(`^${counter} +[1-9]`, 'm'));
    await assert.rejects(ctr('snapshots', 'rm', 'web'), /stop its task first/);
    await ctr('tasks', 'pause', 'web');
    await reaches('web', 'PAUSED');
    await ctr('tasks', 'resume', 'web');
    await assert.rejects(ctr('containers', 'rm', 'web'), /non stopped/);
    await ctr('tasks', 'kill', '--all', '-s', 'KILL', 'web');
    await reaches('web', 'STOPPED');
    assert.match((await call(['tasks', 'rm', 'web'])).stderr, /exit code 137/);
    await ctr('containers', 'rm', 'web');
    await assertNothingLeft(daemon);
  });
}

const { call, ctr, reaches } = client('ctr');

test('plugins adjust a task, which davit sees, and which outlives the daemon with its stdin and exit code', async () => {
  const device = ['--annotation', 'cdi.k8s.io/a=example.com/accel=0'];
  await ctr(
    'run',
    '-d',
    ...device,
    image,
    'kept',
    'sh',
    '-c',
    'ls /dev/accel0; read code; echo got $code; exit $code',
  );
  assert.match(await davit('ps'), /kept/);
  assert.match(await davit('explain', 'kept'), /cdi.*accel0/s);
  const variableOf = ['sh', '-c', 'echo $ACCEL_DRIVER'];
  const variable = await davit('exec', 'kept', ...variableOf);
  assert.notEqual(variable, '');
  assert.equal(await ctr('tasks', 'exec', '--exec-id', 'e', 'kept', ...variableOf), variable);
  await ctr('run', '-d', '--null-io', image, 'alone', 'sh', '-c', 'trap "exit 4" TERM; sleep 1000 & wait');
  const pid = /^alone +(\d+)/m.exec(await ctr('tasks', 'ls'))?.[1];

  // Its child shows that the trap is set.
  await eventually(() => ok(run('pgrep', ['-P', pid])));
  await daemon.stop('SIGKILL');
  process.kill(Number(pid), 'SIGTERM');
  await daemon.start();
  await reaches('alone', 'STOPPED');
  assert.match((await call(['tasks', 'rm', 'alone'])).stderr, /exit code 4/);
  assert.equal(await davit('logs', 'kept'), '/dev/accel0');
  const { code, stdout, stderr } = await call(['tasks', 'attach', 'kept'], { input: '9\n' });
  assert.deepEqual([code, stdout], [9, 'got 9\n'], stderr);
  await ctr('containers', 'rm', 'kept', 'alone');
  await assertNothingLeft(daemon);
});

test('a spec may bring its own user namespace', async () => {
  chmodSync(daemon.prefix, 0o711);
  const maps = ['--uidmap', '0:100000:65536', '--gidmap', '0:100000:65536'];
  assert.match(
    await ctr('run', '--rm', ...maps, image, 'mapped', 'cat', '/proc/self/uid_map'),
    /0 +100000 +65536/,
  );
});

test('events name a task by its client’s id, and its container once', async (t) => {
  const watcher = spawn(tool('ctr'), ['--address', daemon.socket, 'events']);
  t.after(() => watcher.kill());
  let seen = '';
  watcher.stdout.on('data', (data) => {
    seen += data;
  });
  await eventually(async () => {
    await ctr('namespaces', 'label', 'default', 'watched=yes');
    assert.match(seen, /namespaces\/update/);
  });
  await ctr('run', '--rm', image, 'told', 'true');
  await eventually(() => assert.match(seen, /containers\/delete/));
  assert.deepEqual(seen.match(/(?<= \/)(containers|tasks)\/\w+(?= .*"told")/g), [
    ...['containers/create', 'tasks/create', 'tasks/start'],
    ...['tasks/exit', 'tasks/delete', 'containers/delete'],
  ]);
});

test('containers of davit run and CRI are listed, entered and killed, but not removed', async () => {
  const id = await davit('run', '-d', '--network', 'none', '--name', 'mine', image, 'sleep', '1000');
  assert.equal(await ctr('containers', 'ls', '-q'), id);
  assert.equal(await ctr('tasks', 'exec', '--exec-id', 'e', 'mine', 'hostname'), 'mine');
  await ctr('tasks', 'kill', '-s', 'KILL', id);
  await reaches(id, 'STOPPED');
  await assert.rejects(ctr('containers', 'rm', id), /made by davit run or CRI/);
  await davit('rm', 'mine');

  await ok(daemon.crictl(['pull', image]));
  const pod = await runPod(daemon);
  await ok(daemon.crictl(['start', await pod.create(image, { command: ['sleep', '1000'] })]));
  const inPod = await ctr('-n', 'k8s.io', 'tasks', 'ls', '-q');
  assert.equal(await ctr('-n', 'k8s.io', 'containers', 'ls', '-q'), inPod);
  assert.equal(await ctr('-n', 'k8s.io', 'tasks', 'exec', '--exec-id', 'e', inPod, 'echo', 'in'), 'in');
  await ctr('-n', 'k8s.io', 'tasks', 'kill', '-s', 'KILL', inPod);
  await eventually(async () => assert.match(await ctr('-n', 'k8s.io', 'tasks', 'ls'), /STOPPED/));
  await pod.remove();
  await assertNothingLeft(daemon);
});

test('what is not served, or is malformed, says so and leaves nothing', async () => {
  const start = (...flags) => ctr('run', '--rm', ...flags, image, 'no', 'true');
  await assert.rejects(start('--log-uri', `file://${daemon.path('log')}`), /log URIs are not supported/);
  await assert.rejects(start('--runtime', 'io.containerd.other.v1'), /no runtime handler/);
  await assert.rejects(start('--annotation', 'cdi.k8s.io/a=accel0'), /cdi\.k8s\.io\/a/);
  // ctr fails here between Create and Start, and kills the waiting process.
  await assert.rejects(start('--pid-file', daemon.path('absent/pid')), /no such file/);
  const config = daemon.write('spec.json', '{"process":{"args":[]}}');
  await assert.rejects(ctr('run', '--rm', '--config', config, 'no'), /spec\.process\.args must be/);
  await ctr('run', '-d', image, 'no', 'sleep', '1000');
  await assert.rejects(ctr('tasks', 'checkpoint', 'no'), /checkpoint and restore is not supported/);
  await call(['tasks', 'rm', '-f', 'no']);
  await ctr('containers', 'rm', 'no');
  await assertNothingLeft(daemon);
});
