// Past 64 containers, a running one's rootfs leaves the host's mount table.
import assert from 'node:assert/strict';
import { readFileSync, readlinkSync } from 'node:fs';
import { test } from 'node:test';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture, ok } from '../support/index.ts';

const { daemon, image } = await fixture();
const davit = (...args) => ok(daemon.davit(args));
const isMounted = (id) => readFileSync('/proc/self/mountinfo', 'utf8').includes(`${id}/rootfs `);

const cri = await criClient(daemon, image);
const pod = await cri.runPod();
const early = await cri.start(pod, 'sleep 1000');
for (let count = 0; count < 64; count++) await cri.create(pod, 'true');
cri.close();

async function runDetached(...flags) {
  const id = await davit('run', '-d', '--network', 'none', ...flags, image, 'sleep', '1000');
  await eventually(() => !isMounted(id));
  return id;
}

test('a container keeps its files, and an exec finds its users', async () => {
  const id = await runDetached();
  assert.ok(isMounted(early));
  await davit('exec', id, 'sh', '-c', 'echo late:x:1234:99::/: >> /etc/passwd');
  assert.ok(!isMounted(id));
  const directory = readlinkSync(`/proc/${daemon.pid}/cwd`);
  assert.equal(await davit('exec', '--user', 'late', id, 'id', '-u'), '1234');
  assert.equal(readlinkSync(`/proc/${daemon.pid}/cwd`), directory);
  assert.equal(readlinkSync(`/proc/${daemon.pid}/ns/mnt`), readlinkSync('/proc/self/ns/mnt'));
  await davit('rm', '-f', id);
});

test('a plugin reads and writes its files, also after a restart and behind a read-only root', async () => {
  const source = await runDetached();
  const target = await runDetached('--read-only');
  await davit('exec', source, 'sh', '-c', 'echo kept > /note');
  await daemon.restart('SIGKILL');
  const digest = await davit('continuity', 'build', '--container', source);
  await davit('continuity', 'apply', digest, '--container', target);
  assert.equal(await davit('exec', target, 'cat', '/note'), 'kept');
  assert.match((await daemon.davit(['exec', target, 'touch', '/x'])).stderr, /Read-only/);
  await davit('rm', '-f', source, target);
});

test('what it wrote outlasts it, and nothing is left', async () => {
  const id = await runDetached();
  await davit('exec', id, 'sh', '-c', 'echo kept > /note');
  await davit('stop', '-t', '0', id);
  assert.match(await davit('continuity', 'ls', '--container', id), /\/note/);
  await davit('rm', id);
  const again = await criClient(daemon);
  await again.removeAll();
  again.close();
  await assertNothingLeft(daemon);
});
