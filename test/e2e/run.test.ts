import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertNothingLeft, busybox, eventually, fixture, layer, leftovers, ok } from '../support/index.ts';

const { daemon, registry, image } = await fixture();

test('run pulls, prints, exits with the container’s code and leaves nothing', async () => {
  const { code, stdout, stderr } = await daemon.davit(['run', '--rm', image, 'sh', '-c', 'echo hi; exit 7']);
  assert.deepEqual({ code, stdout }, { code: 7, stdout: 'hi\n' }, stderr);
  assert.match(await ok(daemon.davit(['images', 'ls'])), /busybox/);
  await assertNothingLeft(daemon);
});

test('run passes input in and keeps the two outputs apart', async () => {
  const args = ['run', '--rm', '-i', image, 'sh', '-c', 'tr a-z A-Z; echo warning >&2'];
  const result = await daemon.davit(args, { input: 'quiet\n' });
  assert.deepEqual(result, { code: 0, stdout: 'QUIET\n', stderr: 'warning\n' });
});

test('the image’s layers and configuration shape the container', async () => {
  const configured = await registry.push(
    'configured:1',
    busybox({
      layers: [
        layer({ 'srv/kept': 'old', 'srv/dropped': '' }),
        layer({ 'srv/kept': 'new', 'srv/.wh.dropped': '' }),
      ],
      config: {
        Entrypoint: ['sh', '-c'],
        Cmd: ['echo $(id -un) $PWD $COLOUR $(ls) $(cat kept)'],
        Env: ['PATH=/bin', 'COLOUR=red'],
        User: 'nobody',
        WorkingDir: '/srv',
      },
    }),
  );
  assert.equal(await ok(daemon.davit(['run', '--rm', configured])), 'nobody /srv red kept new');
  assert.equal(
    await ok(daemon.davit(['run', '--rm', '-e', 'COLOUR=blue', configured, 'echo $COLOUR'])),
    'blue',
  );
});

test('a container is confined by default', async () => {
  const script = 'echo $$; grep -E "^(Seccomp|CapEff):" /proc/self/status; stat -c %t:%T /proc/timer_list';
  const [pid, capabilities, seccomp, masked] = (
    await ok(daemon.davit(['run', '--rm', image, 'sh', '-c', script]))
  ).split('\n');
  const CAP_SYS_ADMIN = 1n << 21n;
  assert.equal(pid, '1');
  assert.equal(BigInt(`0x${capabilities.split('\t')[1]}`) & CAP_SYS_ADMIN, 0n);
  assert.equal(seccomp, 'Seccomp:\t2');
  assert.equal(masked, '1:3');
});

test('a container has a bridge address unless it asks for no network', async () => {
  const addresses = (...flags) =>
    ok(daemon.davit(['run', '--rm', ...flags, image, 'ip', '-o', '-4', 'address']));
  assert.match(await addresses('--network', 'bridge'), /eth0\s+inet /);
  assert.match(await addresses('--network', 'none'), /^1: lo [^\n]*$/);
  await assertNothingLeft(daemon);
});

test('a detached container is listed, logged, stopped and removed', async () => {
  const script = 'trap "echo leaving; exit" TERM; echo ready; sleep 600 & wait';
  await ok(daemon.davit(['run', '-d', '--name', 'sleeper', image, 'sh', '-c', script]));
  await eventually(async () => assert.equal(await ok(daemon.davit(['logs', 'sleeper'])), 'ready'));
  assert.match(await ok(daemon.davit(['ps'])), /sleeper/);
  const held = leftovers(daemon.prefix).join('\n');
  for (const kind of ['mount', 'cgroup', 'process', 'link', 'address lease', 'active snapshot']) {
    assert.match(held, new RegExp(`^${kind}:`, 'm'));
  }

  await ok(daemon.davit(['stop', 'sleeper']));
  assert.equal(await ok(daemon.davit(['logs', 'sleeper'])), 'ready\nleaving');
  await ok(daemon.davit(['rm', 'sleeper']));
  assert.doesNotMatch(await ok(daemon.davit(['ps'])), /sleeper/);
  await assertNothingLeft(daemon);
});

for (const [name, args] of [
  ['no-such-image', [`${registry.host}/no-such-image`]],
  ['no-such-command', [image, 'no-such-command']],
]) {
  test(`${name} is one line of error and leaves nothing`, async () => {
    const { code, stdout, stderr } = await daemon.davit(['run', '--rm', ...args]);
    assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
    assert.match(stderr.trim().split('\n').at(-1), new RegExp(name));
    assert.doesNotMatch(stderr, /^\s+at /m);
    await assertNothingLeft(daemon);
  });
}

test('a second daemon on the same prefix is refused, and the first carries on', async () => {
  const { code, stderr } = await daemon.davit(['daemon'], { timeout: 30_000 });
  assert.ok(code > 0);
  assert.match(stderr, /another daemon/);
  await ok(daemon.davit(['ps']));
});
