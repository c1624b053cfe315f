import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture, leftovers, ok } from '../support/index.ts';
import { converse } from '../support/terminal.ts';

const { daemon, image } = await fixture();
await ok(
  daemon.davit([
    'run',
    '-d',
    '--network=none',
    '--name=box',
    '-e',
    'A=1',
    '-e',
    'B=1',
    image,
    'sleep',
    '600',
  ]),
);
const sleepers = () => leftovers(daemon.prefix).filter((line) => /^process: \d+ sleep 77\d/.test(line));

test('flags shape the process, and its code is ours', async () => {
  const script = 'echo $A $B $PWD $(id -un):$(id -g); cat; echo e >/dev/stderr; exit 7';
  const flags = ['-e', 'B=x=2', '-w', '/tmp', '-u', 'nobody:5'];
  const result = await daemon.davit(['exec', ...flags, 'box', '--', 'sh', '-c', script], { input: 'unread' });
  assert.deepEqual(result, { code: 7, stdout: '1 x=2 /tmp nobody:5\n', stderr: 'e\n' });
});

test('large binary input comes back exact on both outputs, though it is read late', async () => {
  const input = randomBytes(8 * 2 ** 20 + 1);
  const child = daemon.spawnDavit(['exec', '-i', 'box', 'sh', '-c', 'sleep 0.5; tee /dev/stderr']);
  child.stdin.end(input);
  for (const output of await Promise.all([buffer(child.stdout), buffer(child.stderr)])) {
    assert.equal(output.length, input.length);
    assert.ok(output.equals(input));
  }
});

test('a signal is forwarded, and a killed client takes the process along', async () => {
  for (const [signal, expected] of [
    ['SIGTERM', 9],
    ['SIGKILL', null],
  ] as const) {
    const script = 'sleep 771 & trap "kill $!; exit 9" TERM; echo ready; wait';
    const child = daemon.spawnDavit(['exec', 'box', 'sh', '-c', script]);
    await once(child.stdout, 'data');
    await eventually(() => sleepers().length === 1);
    child.kill(signal);
    assert.equal((await once(child, 'exit'))[0], expected);
    await eventually(() => assert.deepEqual(sleepers(), []));
  }
});

for (const start of [
  ['exec', '-it', 'box'],
  ['run', '--rm', '--network=none', '-it', image],
]) {
  test(`${start[0]} -it: size, resize, keys, Ctrl-C, and the terminal's mode afterwards`, async () => {
    const script = `trap "exit 5" INT; stty size; read word; echo "got $word $TERM"
      until [ "$(stty size)" = "40 120" ]; do sleep 0.05; done; echo resized; while :; do sleep 0.05; done`;
    const { code, stdout, stderr } = await converse(
      daemon,
      [...start, 'sh', '-c', script],
      [
        ['30 100', 'hé\r'],
        ['got hé xterm', [40, 120]],
        ['resized', '\x03'],
      ],
    );
    assert.deepEqual({ code, stderr }, { code: 5, stderr: '' }, stdout);
  });
}

test('a terminal loses none of the output of a command that ends at once', async () => {
  const expected = Array.from({ length: 20_000 }, (_, at) => `${at + 1}\r\n`).join('');
  const { code, stdout } = await daemon.davit(['exec', '-t', 'box', 'seq', '20000']);
  assert.deepEqual([code, stdout.length], [0, expected.length]);
  assert.equal(stdout, expected);
  for (let round = 0; round < Number(process.env.DAVIT_TEST_EXECS ?? 3); round++) {
    const result = await daemon.davit(['exec', '-t', 'box', 'sh', '-c', 'printf hi; exit 3']);
    assert.deepEqual(result, { code: 3, stdout: 'hi', stderr: '' });
  }
});

test('a background child that floods a slow reader does not keep exec from ending', async () => {
  const child = daemon.spawnDavit(['exec', 'box', 'sh', '-c', 'yes & sleep 0.2; exit 4']);
  const exit = once(child, 'exit');
  for await (const _chunk of child.stdout) await setTimeout(2);
  assert.equal((await exit)[0], 4);
});

test('a paused container refuses', async () => {
  await ok(daemon.davit(['pause', 'box']));
  const { stderr } = await daemon.davit(['exec', 'box', 'true']);
  await ok(daemon.davit(['resume', 'box']));
  assert.match(stderr, /is paused/);
});

test('a failure of exec itself is one line and 125', async () => {
  for (const [args, reason] of [
    [['box', 'absent'], /absent.*not found/],
    [['-t', 'box', 'absent'], /absent.*not found/],
    [['-w', '/absent', 'box', 'true'], /absent|chdir/],
    [['-u', 'ghost', 'box', 'true'], /no user "ghost"/],
    [['box', '-it', 'sh'], /"-it" before CONTAINER/],
    [['nothing', 'true'], /no container "nothing"/],
    [['box'], /COMMAND/],
  ] as const) {
    const { code, stderr } = await daemon.davit(['exec', ...args]);
    assert.equal(code, 125, stderr);
    assert.match(stderr, /^davit: .*\n$/);
    assert.match(stderr, reason);
  }
});

test('exec and logs find a container through its pod, and its latest attempt', async (t) => {
  const cri = await criClient(daemon, image);
  t.after(() => cri.removeAll().finally(cri.close));
  const linux = { securityContext: { namespaceOptions: { network: 2 } } };
  const pod = await cri.runPod({ metadata: { name: 'web', namespace: 'default', uid: 'web' }, linux });
  const add = (name, attempt) =>
    cri.start(pod, 'echo $WHO; sleep 600', {
      metadata: { name, attempt },
      envs: [{ key: 'WHO', value: Buffer.from(name + attempt) }],
    });
  const who = (...target) => daemon.davit(['exec', ...target, 'sh', '-c', 'echo $WHO']);
  await add('app', 0);
  await add('app', 1);
  assert.equal(await ok(who('web')), 'app1');
  await add('side', 0);
  assert.match((await who('web')).stderr, /matches 2 containers.*web\/side/);
  assert.equal(await ok(who('web/app')), 'app1');
  assert.equal(await ok(who('-c', 'side', 'web')), 'side0');
  await eventually(async () => assert.equal(await ok(daemon.davit(['logs', 'web', '-c', 'side'])), 'side0'));
  assert.equal(await ok(who('pod/web', '-c', 'side', '--')), 'side0');
  assert.match((await who('pod/side')).stderr, /no container "pod\/side" in namespace default/);
  await eventually(async () =>
    assert.equal(await ok(daemon.davit(['logs', '-p', 'po/web', '-c', 'app'])), 'app0'),
  );
  assert.match((await daemon.davit(['logs', '--previous', 'web/side'])).stderr, /"side" has no previous run/);
});

test('a client that has stopped reading does not hold up removal, and nothing is left', async () => {
  const child = daemon.spawnDavit(['exec', 'box', 'yes']);
  const exit = once(child, 'exit');
  await once(child.stdout, 'readable');
  await ok(daemon.davit(['rm', '-f', 'box']));
  await assertNothingLeft(daemon);
  child.stdout.resume();
  assert.notEqual((await exit)[0], 0);
});
