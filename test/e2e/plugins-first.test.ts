import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ACCELERATOR, assertSeesAccelerator, installAccelerator } from '../support/accelerator.ts';
import { assertNothingLeft, fixture, ok, runPod, scratch, startDaemon, tool } from '../support/index.ts';

const { daemon, image } = await fixture({
  plugins: { '10-greeter': tool('nri-env') },
  files: { 'etc/nri/conf.d/10-greeter.conf': 'GREETING=hello\n' },
});
installAccelerator(daemon);
const greet = ['sh', '-c', 'echo $GREETING from $NRI_PLUGIN'];

test('--device brings in a CDI device’s node, variable and mount', async () => {
  await assertSeesAccelerator(daemon, image, ['--device', ACCELERATOR]);
  await assertNothingLeft(daemon);
});

test('an annotation does the same', async () => {
  await assertSeesAccelerator(daemon, image, ['-a', `cdi.k8s.io/test=${ACCELERATOR}`]);
});

test('a container does not start without the device it asked for', async () => {
  const args = ['run', '--rm', '--device', 'example.com/accel=9', image, 'echo', 'started'];
  const { code, stdout, stderr } = await daemon.davit(args);
  assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
  assert.match(stderr, /example\.com\/accel=9/);
  await assertNothingLeft(daemon);
});

test('a Go plugin changes a container started by davit run', async () => {
  assert.equal(await ok(daemon.davit(['run', '--rm', image, ...greet])), 'hello from greeter');
  assert.match(await ok(daemon.davit(['plugins', 'ls'])), /greeter/);
});

test('a Go plugin changes a container started by crictl', async (t) => {
  await ok(daemon.crictl(['pull', image]));
  const pod = await runPod(daemon);
  t.after(pod.remove);
  assert.equal(await pod.output(image, { command: greet }), 'hello from greeter');
});

test('so does one built on an old stub', async (t) => {
  const old = await startDaemon({ plugins: { '10-old': tool('nri-env-old') } });
  t.after(() => old.stop());
  assert.equal(
    await ok(old.davit(['run', '--rm', '--network', 'none', image, 'sh', '-c', 'echo $NRI_PLUGIN'])),
    'old',
  );
});

/** A daemon with a stdin plugin that records each request, and answers a container's `create` with `error`. */
async function withScript(t, error) {
  const directory = scratch();
  const script = `#!/bin/sh
request=$(cat)
printf '%s\\n' "$request" >>${directory}/requests
error=
if printf %s "$request" | jq -e '.state == "create" and .id != .sandboxID' >/dev/null; then
  error='${error}'
  if [ -d "/proc/$(printf %s "$request" | jq .pid)" ] && [ ! -e ${directory}/ran ]; then touch ${directory}/in-time; fi
fi
echo "{\\"version\\": \\"0.1\\", \\"plugin\\": \\"recorder\\", \\"error\\": \\"$error\\"}"
`;
  const scripted = await startDaemon({
    files: {
      'opt/nri/bin/recorder': script,
      'etc/nri/resource.d/10-recorder.conf': JSON.stringify({
        version: '0.1',
        plugins: [{ type: 'recorder' }],
      }),
    },
  });
  t.after(() => scripted.stop());
  const args = ['run', '--rm', '--network', 'none', '-v', `${directory}:/out`, image, 'touch', '/out/ran'];
  const result = await scripted.davit(args);
  await assertNothingLeft(scripted);
  const requests = readFileSync(`${directory}/requests`, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  return {
    ...result,
    states: requests.filter(({ id, sandboxID }) => id !== sandboxID).map(({ state }) => state),
    ran: existsSync(`${directory}/ran`),
    calledWithLivePidFirst: existsSync(`${directory}/in-time`),
  };
}

test('a shell script gets create, with a live pid before the workload runs, then delete', async (t) => {
  const { code, stderr, states, ran, calledWithLivePidFirst } = await withScript(t, '');
  assert.equal(code, 0, stderr);
  assert.deepEqual(states, ['create', 'delete']);
  assert.ok(ran);
  assert.ok(calledWithLivePidFirst);
});

test('a shell script’s error stops the start and reaches the user', async (t) => {
  const { code, stderr, ran } = await withScript(t, 'no free slot');
  assert.deepEqual({ code, ran }, { code: 125, ran: false });
  assert.match(stderr, /recorder.*no free slot/);
});
