// A full disk, and calls that their client gives up on.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ContainerState } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import {
  assertNothingLeft,
  busybox,
  Daemon,
  eventually,
  layer,
  ok,
  run,
  startRegistry,
} from '../support/index.ts';
import { SLEEP } from '../support/puppet.ts';

const daemon = new Daemon();
const [data, state] = [daemon.path('var/lib/davit'), daemon.path('run/davit')];
const disk = daemon.write('disk', '');
truncateSync(disk, 48 * 2 ** 20);
for (const folder of [data, state]) mkdirSync(folder, { recursive: true });
await ok(run('mkfs.ext4', ['-q', '-b', '4096', '-m', '0', disk]));
await ok(run('mount', ['-o', 'loop', disk, data]));
await ok(run('mount', ['-t', 'tmpfs', '-o', 'size=32m', 'tmpfs', state]));
const FULL = /no space left/i;
const OWN = /^(mount: \S+\/davit |loop device: .*\/disk$)/;

const [registry] = await Promise.all([startRegistry(), daemon.start()]);
const image = await registry.push('busybox:latest', busybox());
const large = await registry.push(
  'large:latest',
  busybox({ layers: [layer({ big: randomBytes(2 ** 22) })] }),
);
let cri = await criClient(daemon, image);
after(() => Promise.all([cri.close(), daemon.stop(), registry.stop()]));

/** Leaves that many bytes free, and returns what gives the rest back. */
async function fill(folder, free = 0) {
  const file = `${folder}/filler`;
  // Twice, since ext4 gives back what it had reserved once the data is written.
  for (const _ of [1, 2]) await run('sh', ['-c', 'dd if=/dev/zero bs=4096 >>"$0"; sync -f "$0"', file]);
  truncateSync(file, statSync(file).size - free);
  return () => rmSync(file, { force: true });
}

/** Runs pods with ever smaller records until none is taken, since the database has free pages of its own. */
async function exhaustRecords() {
  const linux = { securityContext: { namespaceOptions: { network: 2, pid: 1 } } };
  for (const size of [2 ** 16, 2 ** 12, 1]) {
    await assert.rejects(async () => {
      for (let count = 0; count < 1000; count++)
        await cri.runPod({ linux, annotations: { a: 'x'.repeat(size) } });
    }, FULL);
  }
}

async function assertWorks() {
  assert.equal(await cri.output(await cri.runPod(), 'echo works'), 'works');
  await cri.removeAll();
  await assertNothingLeft(daemon, OWN);
}

test('a pull that does not fit fails with the cause, and works once there is room', async (t) => {
  for (const free of [0, 2 ** 20, 6 * 2 ** 20]) {
    const makeRoom = await fill(data, free);
    t.after(makeRoom);
    await assert.rejects(cri.images.pullImage({ image: { image: large } }), FULL);
    assert.equal((await cri.images.imageStatus({ image: { image: large } })).image, undefined);
    makeRoom();
  }
  await cri.images.pullImage({ image: { image: large } });
  await assertWorks();
});

for (const [name, folder] of Object.entries({ data, state })) {
  test(`with the ${name} disk full, calls fail with the cause, and stop and remove still work`, async (t) => {
    const podSandboxId = await cri.runPod();
    const containerId = await cri.start(podSandboxId, SLEEP);
    const waiting = await cri.create(podSandboxId, SLEEP);
    const makeRoom = await fill(folder);
    t.after(makeRoom);
    await exhaustRecords();
    await assert.rejects(cri.create(podSandboxId, SLEEP), FULL);
    // It needs no new file on the data disk but its log, which may stay empty.
    await cri.runtime
      .startContainer({ containerId: waiting })
      .catch((error) => assert.match(error.message, FULL));

    cri.close();
    await daemon.restart('SIGKILL');
    cri = await criClient(daemon);
    assert.equal((await cri.status(containerId)).state, ContainerState.CONTAINER_RUNNING);
    for (const _ of [1, 2]) await cri.runtime.stopContainer({ containerId });
    for (const _ of [1, 2]) await cri.runtime.removeContainer({ containerId });
    for (const _ of [1, 2]) await cri.runtime.stopPodSandbox({ podSandboxId });
    for (const _ of [1, 2]) await cri.runtime.removePodSandbox({ podSandboxId });
    await cri.removeAll();
    makeRoom();
    cri.close();
    cri = await criClient(daemon, image);
    await assertWorks();
  });
}

test('calls that are dropped at any moment leave nothing that cannot be removed', async () => {
  for (const delayMs of [0, 2, 5, 10, 20, 40, 80, 160]) {
    const pod = await cri.runPod({ linux: { securityContext: { namespaceOptions: { network: 2 } } } });
    const containerId = await cri.create(pod, SLEEP);
    await cri.images.removeImage({ image: { image: large } });
    const fickle = await criClient(daemon, image);
    const calls = Promise.allSettled([
      fickle.runPod(),
      fickle.create(pod, SLEEP),
      fickle.runtime.startContainer({ containerId }),
      fickle.images.pullImage({ image: { image: large } }),
    ]);
    await sleep(delayMs);
    fickle.close();
    await calls;
  }
  // A run that was too far on to be taken back may be listed late.
  await eventually(async () => {
    await cri.removeAll();
    await assertNothingLeft(daemon, OWN);
  });
  await cri.images.pullImage({ image: { image: large } });
  await assertWorks();
});
