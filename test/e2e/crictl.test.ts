import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { test } from 'node:test';
import { assertNothingLeft, eventually, exitCodeOf, fixture, ok, runPod } from '../support/index.ts';

const { daemon, registry, image } = await fixture();
const crictl = (...args) => ok(daemon.crictl(args));
await crictl('pull', image);

test('only root can open the socket', () => {
  const { uid, mode } = statSync(daemon.socket);
  assert.deepEqual({ uid, others: mode & 0o007 }, { uid: 0, others: 0 });
});

test('a pulled image is listed, and a missing one is an error', async () => {
  const { images } = JSON.parse(await crictl('images', '-o', 'json'));
  assert.deepEqual(
    images.map(({ repoTags }) => repoTags),
    [[image]],
  );
  await assert.rejects(crictl('pull', `${registry.host}/absent`), /NotFound/);
});

test('runp, create, start, ps, logs, stop, rm, stopp and rmp', async () => {
  const pod = await runPod(daemon);
  assert.equal(await crictl('pods', '--quiet', '--state', 'ready'), pod.id);

  const id = await pod.create(image, {
    command: ['sh', '-c', 'trap "exit 3" TERM; echo ready; sleep 600 & wait'],
  });
  assert.equal(await crictl('ps', '--quiet', '--state', 'created'), id);
  await crictl('start', id);
  assert.equal(await crictl('ps', '--quiet'), id);
  await eventually(async () => assert.equal(await crictl('logs', id), 'ready'));

  await crictl('stop', '--timeout', '30', id);
  assert.equal(await exitCodeOf(daemon, id), 3);
  await crictl('rm', id);
  assert.equal(await crictl('ps', '--quiet', '--all'), '');

  await crictl('stopp', pod.id);
  assert.equal(await crictl('pods', '--quiet', '--state', 'notready'), pod.id);
  await crictl('rmp', pod.id);
  assert.equal(await crictl('pods', '--quiet'), '');
  await assertNothingLeft(daemon);
});

test('the containers of a pod share its address, and go when it does', async () => {
  const pod = await runPod(daemon, { hostname: 'web' });
  const { ip } = JSON.parse(await crictl('inspectp', pod.id)).status.network;
  const server = await pod.create(image, {
    command: ['sh', '-c', 'hostname >/tmp/name; exec httpd -f -h /tmp'],
  });
  await crictl('start', server);

  await eventually(async () => assert.equal(await (await fetch(`http://${ip}/name`)).text(), 'web\n'));
  assert.equal(await pod.output(image, { command: ['wget', '-qO-', 'http://127.0.0.1/name'] }), 'web');

  await pod.remove();
  await assertNothingLeft(daemon);
});
