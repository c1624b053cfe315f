import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { Images } from '../../core/images/images.ts';
import { chooseManifest } from '../../core/images/platform.ts';
import { imageService } from '../support/image-service.ts';
import { digestOf, layer } from '../support/images.ts';
import { eventually } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';

const registry = await startRegistry();
after(registry.stop);
const [base, one, two] = ['base', 'one', 'two'].map((name) => layer({ [name]: name }));
const first = await registry.push('first:v1', { layers: [base, one], config: { Cmd: ['x'], Env: null } });
const second = await registry.push('second:latest', { layers: [base, two, two] });

async function stored({ content, snapshots, paths }, namespace = 'n') {
  return {
    records: content.list(namespace).length,
    files: readdirSync(join(paths.dataDir, 'content/blobs/sha256')).length,
    snapshots: (await (await snapshots.get('overlay')).list(namespace)).length,
  };
}
const NOTHING = { records: 0, files: 0, snapshots: 0 };

test('a pulled image is found by every spelling, also after a restart', async (t) => {
  const service = imageService(t);
  const states = [];
  const onProgress = ({ digest, state }) => digest === digestOf(one.blob) && states.push(state);
  const image = await service.images.pull('n', first, { onProgress });
  assert.deepEqual([...new Set(states)], ['waiting', 'downloading', 'downloaded', 'unpacking', 'done']);
  assert.deepEqual(image.config.config, { Cmd: ['x'] });
  assert.deepEqual(image.repoDigests, [`${registry.host}/first@${image.target.digest}`]);
  const restarted = new Images(service);
  const hex = image.id.slice(7);
  for (const name of [
    first,
    ...image.repoDigests,
    `${first}@${image.target.digest}`,
    image.id,
    hex,
    hex.slice(0, 5),
  ]) {
    assert.deepEqual(restarted.find('n', name), image);
  }
  for (const name of ['', 'sha256:', 'No Such', `${registry.host}/first`])
    assert.equal(restarted.find('n', name), undefined);
  assert.deepEqual(restarted.list('other'), []);
  assert.ok((await restarted.usage()).bytes > image.size);
  await restarted.close();
});

test('an image unpacks on another snapshotter, and one with no layers to nothing', async (t) => {
  const { images, snapshots } = imageService(t);
  const image = await images.pull('n', first);
  const top = await images.unpack('n', image, 'native');
  assert.equal(await images.unpack('n', image, 'overlayfs'), top);
  await images.collect();
  const [{ source }] = await (await snapshots.get('native')).view('n', 'view', top);
  assert.equal(readFileSync(join(source, 'one'), 'utf8'), 'one');
  const empty = await images.pull('n', await registry.push('empty', { layers: [] }));
  assert.equal(await images.unpack('n', empty, 'overlay'), '');
});

test("Docker's manifest list leads to this platform's image", async (t) => {
  const { images } = imageService(t);
  const type = (name) => `application/vnd.docker.${name}`;
  const manifests = [];
  const own = process.arch === 'x64' ? 'amd64' : process.arch;
  for (const architecture of ['mips', own]) {
    const config = { os: 'linux', architecture, rootfs: { type: 'layers', diff_ids: [base.diffId] } };
    const manifest = await registry.pushManifest(`multi:${architecture}`, {
      schemaVersion: 2,
      mediaType: type('distribution.manifest.v2+json'),
      config: await registry.pushBlob(
        'multi',
        Buffer.from(JSON.stringify(config)),
        type('container.image.v1+json'),
      ),
      layers: [await registry.pushBlob('multi', base.blob, type('image.rootfs.diff.tar.gzip'))],
    });
    manifests.push({ ...manifest, platform: { os: 'linux', architecture } });
  }
  const list = { schemaVersion: 2, mediaType: type('distribution.manifest.list.v2+json'), manifests };
  const { digest } = await registry.pushManifest('multi', list);
  const image = await images.pull('n', `${registry.host}/multi@${digest}`);
  await images.collect();
  assert.deepEqual([image.config.architecture, image.target.digest, image.repoTags], [own, digest, []]);
  assert.equal(await images.unpack('n', image, 'native'), base.diffId);
  assert.throws(() => chooseManifest(manifests.slice(0, 1)), /no build for .* only "linux\/mips"/);
});

test('removal frees what no other image or namespace uses', async (t) => {
  const service = imageService(t);
  const { images } = service;
  const [{ id }] = await Promise.all([
    images.pull('n', first),
    images.pull('n', second),
    images.pull('m', second),
  ]);
  await images.remove('n', id);
  await images.remove('n', id);
  assert.deepEqual(await stored(service), { records: 4, files: 4, snapshots: 3 });
  await images.removeName('n', second);
  assert.deepEqual(await stored(service), { ...NOTHING, files: 4 });
  await images.removeName('m', `${registry.host}/second`);
  assert.deepEqual(await stored(service, 'm'), NOTHING);
  assert.deepEqual(await images.usage(), { bytes: 0, inodes: 0 });
});

test('an image whose tag moves stays under its digest', async (t) => {
  const { images } = imageService(t);
  const old = await images.pull('n', await registry.push('moving', { layers: [one] }));
  await images.pull('n', await registry.push('moving', { layers: [two] }));
  assert.deepEqual(images.find('n', old.id), { ...old, repoTags: [] });
});

test('a hold, and then a container, keep a removed image until they end', async (t) => {
  const service = imageService(t);
  const { images, snapshots } = service;
  const overlay = await snapshots.get('overlay');
  const image = await images.pull('n', first);
  const release = images.hold('n', image);
  await images.remove('n', image.id);
  await overlay.prepare('n', 'container', await images.unpack('n', image, 'overlay'));
  release();
  await images.collect();
  assert.deepEqual(await stored(service), { ...NOTHING, snapshots: 3 });
  await overlay.remove('n', 'container');
  images.collectSoon();
  await eventually(async () => assert.deepEqual(await stored(service), NOTHING));
});

test('a lease keeps a blob until it is removed or expires', async (t) => {
  const { images, content } = imageService(t);
  for (const [id, expiry] of [
    ['live', '2999-01-01T00:00:00Z'],
    ['expired', '2001-01-01T00:00:00Z'],
  ]) {
    images.leases.create('n', id, { 'containerd.io/gc.expire': expiry });
    images.leases.add('n', id, { type: 'content', id: digestOf(id) });
    await content.put('n', Buffer.from(id));
  }
  await images.collect();
  assert.deepEqual(
    content.list('n').map(({ digest }) => digest),
    [digestOf('live')],
  );
  images.leases.remove('n', 'live');
  await images.collect();
  assert.deepEqual(content.list('n'), []);
});

test('collections and removals beside a pull take nothing that it needs', async (t) => {
  const service = imageService(t);
  const { images } = service;
  for (let round = 0; round < 6; round++) {
    const old = await images.pull('n', first);
    let steps = 0;
    const onProgress = () => (steps++ === round * 2 ? images.remove('n', old.id) : images.collect());
    const image = await images.pull('n', second, { onProgress });
    await images.collect();
    assert.deepEqual(await stored(service), { records: 4, files: 4, snapshots: 3 });
    await images.remove('n', image.id);
  }
});

test('a layer that fails its diff id leaves no name, blob or snapshot', async (t) => {
  const service = imageService(t);
  const name = await registry.push('wrong', { layers: [base, { ...one, diffId: two.diffId }] });
  await assert.rejects(service.images.pull('n', name), /diff id/);
  await eventually(async () => assert.deepEqual(await stored(service), NOTHING));
  assert.deepEqual(service.images.list('n'), []);
});

test('what a crash left is collected after start-up', async (t) => {
  const service = imageService(t);
  await service.images.pull('n', first);
  await service.images.close();
  service.images.names.remove('n', [first]);
  const restarted = new Images(service);
  await eventually(async () => assert.deepEqual(await stored(service), NOTHING));
  await restarted.close();
});
