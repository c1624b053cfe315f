import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, afterEach, test } from 'node:test';
import { MountPropagation } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import {
  assertNothingLeft,
  busybox,
  eventually,
  find,
  fixture,
  layer,
  scratch,
  writeFile,
} from '../support/index.ts';

const { daemon, registry, image } = await fixture();
let cri = await criClient(daemon, image);
after(() => cri.close());
afterEach(async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

const { PROPAGATION_HOST_TO_CONTAINER: INWARD, PROPAGATION_BIDIRECTIONAL: BOTH_WAYS } = MountPropagation;
const files = layer((root) => {
  writeFile(join(root, 'data/model'), 'weights');
  symlinkSync('/data', join(root, 'link'));
  symlinkSync('../../../../..', join(root, 'up'));
});
const model = await registry.push('model:1', busybox({ layers: [files] }));
const pullModel = async () => (await cri.images.pullImage({ image: { image: model } })).imageRef;
const imageVolume = (fields = {}) => ({
  image: { image: model },
  containerPath: '/v',
  readonly: true,
  ...fields,
});

function tmpfs(t, path, propagation = 'shared') {
  mkdirSync(path, { recursive: true });
  execFileSync('mount', ['-t', 'tmpfs', `--make-${propagation}`, 'tmpfs', path]);
  t.after(() => execFileSync('umount', ['--recursive', path]));
  return path;
}

test('only a recursive read-only mount covers the mounts inside it', async (t) => {
  const hostPath = scratch();
  tmpfs(t, join(hostPath, 'inner'));
  const mounts = [
    { hostPath, containerPath: '/top', readonly: true },
    { hostPath, containerPath: '/all', readonly: true, recursiveReadOnly: true },
  ];
  const output = await cri.output(await cri.runPod(), 'touch /top/inner/a /all/inner/b', { mounts });
  assert.equal(output, 'touch: /all/inner/b: Read-only file system');
  assert.ok(existsSync(join(hostPath, 'inner/a')));
});

test('a later mount of the host reaches only the volume that asked for it', async (t) => {
  const hostPath = scratch();
  const mounts = [
    { hostPath, containerPath: '/follows', propagation: INWARD },
    { hostPath, containerPath: '/private', mountOptions: ['noexec'] },
  ];
  const script = `until [ -e /follows/late/file ]; do sleep 0.05; done
    ls /private/late; grep -c ' /private .*noexec' /proc/mounts`;
  const id = await cri.start(await cri.runPod(), script, { mounts });
  writeFile(join(tmpfs(t, join(hostPath, 'late')), 'file'), '');
  assert.equal((await cri.exited(id)).output, '1');
});

test('unsound volumes are refused', async (t) => {
  await pullModel();
  const pod = await cri.runPod();
  const host = { hostPath: tmpfs(t, join(scratch(), 'a b'), 'private'), containerPath: '/v' };
  for (const [mount, expected] of [
    [{ ...host, propagation: INWARD }, /a b", which is not a shared mount/],
    [{ ...host, propagation: BOTH_WAYS }, /not a shared mount/],
    [{ ...host, recursiveReadOnly: true }, /needs readonly/],
    [{ ...host, recursiveReadOnly: true, readonly: true, propagation: INWARD }, /needs private propagation/],
    [{ ...host, mountOptions: ['suid'] }, /"suid" is not one of/],
    [{ ...host, imageSubPath: 'data' }, /needs an image/],
    [imageVolume({ readonly: false }), /must be read-only/],
    [imageVolume(host), /takes no host path/],
    [imageVolume({ image: { image: 'absent:1' } }), /pull it first/],
    [imageVolume({ imageSubPath: 'data/../..' }), /must be a relative path/],
    [imageVolume({ imageSubPath: 'absent' }), /the image has no "absent"/],
  ]) {
    await assert.rejects(
      cri.create(pod, 'true', { mounts: [imageVolume({ containerPath: '/ok' }), mount] }),
      expected,
    );
  }
});

test('an image volume is read-only, and the links in its sub-path stay inside the image', async () => {
  const imageRef = await pullModel();
  const mounts = [
    imageVolume(),
    imageVolume({ containerPath: '/linked', imageSubPath: 'link' }),
    imageVolume({ containerPath: '/file', imageSubPath: 'up/data/model' }),
  ];
  const script = 'cat /v/data/model /linked/model /file; echo; touch /v/new 2>&1';
  const status = await cri.exited(await cri.start(await cri.runPod(), script, { mounts }));
  assert.equal(status.output, `${'weights'.repeat(3)}\ntouch: /v/new: Read-only file system`);
  assert.equal(status.mounts[1].image.imageRef, imageRef);
});

test("an image volume outlasts its image's removal and the daemon, and its layers go with the container", async () => {
  await pullModel();
  const stored = () => find([daemon.path('var/lib/davit')], '-name', 'model').length > 0;
  const pod = await cri.runPod();
  const containerId = await cri.create(pod, 'cat /v/data/model', { mounts: [imageVolume()] });
  await cri.start(pod, 'sleep 1000', { mounts: [imageVolume()] });
  await cri.images.removeImage({ image: { image: model } });
  cri.close();
  await daemon.stop('SIGKILL');
  await daemon.start();
  cri = await criClient(daemon, image);
  await cri.runtime.startContainer({ containerId });
  assert.equal((await cri.exited(containerId)).output, 'weights');
  assert.ok(stored());
  await cri.removeAll();
  await eventually(() => !stored());
});

test("the volumes that an image declares are each container's own copies, writable under a read-only root", async () => {
  const seeded = layer((root) => {
    writeFile(join(root, 'db/seed'), 'seed');
    chownSync(join(root, 'db'), 7, 8);
    symlinkSync('/data', join(root, 'alias'));
  });
  const paths = ['/db', '/db/', 'fresh', '/link', '/up', '/proc', '/etc/passwd'];
  const config = { Volumes: Object.fromEntries(paths.map((path) => [path, {}])) };
  const image = { image: await registry.push('db:1', busybox({ layers: [files, seeded], config })) };
  await cri.images.pullImage({ image });
  const hostPath = scratch();
  const fields = {
    image,
    mounts: [{ hostPath, containerPath: '/alias' }],
    linux: { securityContext: { readonlyRootfs: true } },
  };
  const script = `echo $(ls /db) $(stat -c %u:%g /db) $(grep -c ' /db ' /proc/mounts)
    head -c 3000000 /dev/zero >/db/big; touch /fresh/a /link/theirs /b 2>&1`;
  const pod = await cri.runPod();
  for (let round = 0; round < 2; round++) {
    const { id, output } = await cri.exited(await cri.start(pod, script, fields));
    assert.equal(output, 'seed 7:8 1\ntouch: /b: Read-only file system');
    const used = async () =>
      (await cri.runtime.containerStats({ containerId: id })).stats.writableLayer.usedBytes;
    await eventually(async () => (await used()).value > 3_000_000n);
  }
  assert.deepEqual(readdirSync(hostPath), ['theirs']);
  await cri.removeAll();
  assert.deepEqual(readdirSync(daemon.path('var/lib/davit/containers')), []);
});
