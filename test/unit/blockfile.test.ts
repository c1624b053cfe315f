import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statfsSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { after, test } from 'node:test';
import { withMounts } from '../../core/linux/mount.ts';
import { cloneImage, copyMakingHoles } from '../../plugins/blockfile/copy.ts';
import { openBlockfile } from '../../plugins/blockfile/open.ts';
import { ensureScratch } from '../../plugins/blockfile/scratch.ts';
import { eventually, scratch, writeFile } from '../support/index.ts';
import { snapshotterContract } from '../support/snapshotter-contract.ts';

const MB = 1e6;
const defaults = { fs_type: 'ext4', scratch_size_mib: 320, mount_options: [], recreate_scratch: false };
const open = (config = {}) => openBlockfile({ ...defaults, root_path: scratch(), ...config });
const inside = (mounts, work) => withMounts(mounts, tmpdir(), async (root) => work(root));
const allocated = (path) => statSync(path).blocks * 512;

function formatted(type, bytes, content = '') {
  const path = writeFile(`${scratch()}/disk`, content);
  truncateSync(path, bytes);
  execFileSync(`mkfs.${type}`, ['-q', ...(content ? ['-Enodiscard'] : []), path]);
  return path;
}
const onDisk = (type, bytes, work) =>
  inside([{ type, source: formatted(type, bytes), options: ['loop'] }], work);

async function addLayer(snapshotter, name, parent, bytes) {
  const mounts = await snapshotter.prepare('n', 'work', parent);
  await inside(mounts, (root) => writeFileSync(`${root}/${name}`, randomBytes(bytes)));
  await snapshotter.commit('n', name, 'work');
  return mounts[0].source;
}

for (const fs_type of ['ext4', 'xfs']) {
  const snapshotter = await open({ fs_type });
  snapshotterContract(`blockfile (${fs_type})`, async () => snapshotter);

  test(`${fs_type} clones and views of one parent are mounted at once`, async () => {
    await addLayer(snapshotter, 'base', '', 10);
    const nested = async ([kind, ...rest]) =>
      inside(await snapshotter[kind]('n', `${rest.length}`, 'base'), async (root) => {
        assert.equal(statSync(`${root}/base`).size, 10);
        if (rest.length > 0) await nested(rest);
      });
    await nested(['prepare', 'view', 'prepare', 'view']);
  });
}

after(() => eventually(() => !execFileSync('losetup', ['--list'], { encoding: 'utf8' }).includes(tmpdir())));

test('three 25 MB layers on a 500 MB scratch file take about 150 MB', async (t) => {
  const snapshotter = await open({ scratch_file: formatted('ext4', 500 * MB) });
  let total = 0;
  for (const [name, parent] of [
    ['a', ''],
    ['b', 'a'],
    ['c', 'b'],
  ]) {
    total += allocated(await addLayer(snapshotter, name, parent, 25 * MB));
  }
  const began = performance.now();
  await snapshotter.prepare('n', 'container', 'c');
  t.diagnostic(`${total / MB} MB; a Prepare on top took ${Math.round(performance.now() - began)} ms`);
  assert.ok(total >= 150 * MB && total < 175 * MB, String(total));
});

test('a scratch file written out in full becomes sparse', async () => {
  const scratch_file = formatted('ext4', 32 * MB, Buffer.alloc(32 * MB));
  const [{ source }] = await (await open({ scratch_file })).prepare('n', 'a', '');
  assert.ok(allocated(source) < MB);
  assert.ok(readFileSync(source).equals(readFileSync(scratch_file)));
});

test('both copies are exact, whatever the ends of the file hold', async () => {
  const data = [randomBytes(5000), Buffer.alloc(3 * MB), randomBytes(2 * MB + 1)];
  for (const [content, tail] of [
    ['', 0],
    ['', 9000],
    [Buffer.concat(data), 0],
    [Buffer.concat(data), MB],
  ]) {
    const source = writeFile(`${scratch()}/source`, content);
    truncateSync(source, content.length + tail);
    await copyMakingHoles(source, `${source}.1`);
    await cloneImage(`${source}.1`, `${source}.2`);
    assert.ok(readFileSync(`${source}.2`).equals(readFileSync(source)));
    assert.ok(allocated(`${source}.2`) < 2.2 * MB);
  }
});

test('on a disk with reflinks a clone takes no room', () =>
  onDisk('xfs', 400 * MB, async (disk) => {
    const source = writeFile(`${disk}/source`, randomBytes(20 * MB));
    const before = statfsSync(disk).bfree;
    assert.equal(await cloneImage(source, `${disk}/clone`), 'reflink');
    assert.ok(before - statfsSync(disk).bfree < 256);
  }));

test('a wrong scratch file is refused at the start, with the cause', async () => {
  const cut = formatted('ext4', 16 * MB);
  truncateSync(cut, MB);
  const faults = [
    [`${scratch()}/absent`, /scratch_file ".*absent" does not exist/],
    [scratch(), /not a regular file/],
    [writeFile(`${scratch()}/empty`, ''), /holds no ext4 file system/],
    [formatted('xfs', 400 * MB), /holds xfs, but fs_type is ext4/],
    [cut, /cut short/],
  ];
  const root_path = scratch();
  for (const [scratch_file, cause] of faults) await assert.rejects(open({ root_path, scratch_file }), cause);
  const source = formatted('ext4', 16 * MB);
  await inside([{ type: 'ext4', source, options: ['loop'] }], () =>
    assert.rejects(open({ scratch_file: source }), /is mounted/),
  );
  await assert.rejects(open({ fs_type: 'xfs', scratch_size_mib: 8 }), /mkfs.xfs with scratch_size_mib 8: \S/);
  await open({ root_path });
  await assert.rejects(open({ root_path }), /another blockfile is using/);
});

test('a folder of a later format is refused, and keeps its images', async () => {
  const [ours, later] = [scratch(), scratch()];
  await addLayer(await open({ root_path: ours, scratch_size_mib: 8 }), 'base', '', 10);
  assert.equal(readFileSync(`${ours}/format`, 'utf8'), '1\n');
  const [image] = readdirSync(`${ours}/images`);
  writeFile(`${later}/images/${image}`, '');
  writeFile(`${later}/format`, '2\n');
  await assert.rejects(open({ root_path: later }), /holds format 2 and this plugin reads format 1/);
  assert.deepEqual(readdirSync(`${later}/images`), [image]);
});

test('the scratch file is kept until its settings change or recreate_scratch is set', async () => {
  const root = scratch();
  const uuid = async (config) =>
    readFileSync(await ensureScratch(root, { ...defaults, scratch_size_mib: 8, ...config })).toString(
      'hex',
      1128,
      1144,
    );
  const first = await uuid();
  assert.equal(await uuid(), first);
  const second = await uuid({ recreate_scratch: true });
  assert.notEqual(second, first);
  assert.notEqual(await uuid({ scratch_size_mib: 9 }), second);
});

test('loop is added once, and the kind decides between ro and rw', async () => {
  const root_path = scratch();
  const snapshotter = await open({ root_path, mount_options: ['rw', 'loop', 'noatime'] });
  const key = `../${'long'.repeat(2000)}`;
  assert.deepEqual((await snapshotter.view('n', key, ''))[0].options, ['loop', 'noatime', 'ro']);
  await snapshotter.remove('n', key);
  assert.deepEqual(readdirSync(`${root_path}/images`), []);
});
