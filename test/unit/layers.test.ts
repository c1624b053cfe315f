import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { resolvePaths } from '../../core/base/paths.ts';
import { chainIds, unpackLayers } from '../../core/images/layers/unpack.ts';
import { withMounts } from '../../core/linux/mount.ts';
import { getXattr, listXattrs } from '../../core/linux/xattr.ts';
import { Snapshots } from '../../core/snapshots/snapshots.ts';
import { Store } from '../../core/store/store.ts';
import { makeTar, type TestEntry } from '../support/tar.ts';

const tempDir = fs.mkdtempSync(`${tmpdir()}/layers-`);
const paths = resolvePaths(tempDir);
const snapshots = new Snapshots({ paths, store: new Store(paths.dataDir), log: console });
const sha256 = (data: Buffer | string) => `sha256:${createHash('sha256').update(data).digest('hex')}`;
let count = 0;

function layer(entries: TestEntry[], pack: (tar: Buffer) => Buffer = gzipSync) {
  const tar = makeTar(entries);
  const blob = pack(tar);
  const path = `${tempDir}/blob-${count++}`;
  fs.writeFileSync(path, blob);
  const descriptor = { mediaType: '', digest: sha256(blob), size: blob.length };
  return { descriptor, diffId: sha256(tar), blobPath: Promise.resolve(path) };
}

async function place(name = 'overlay') {
  return { namespace: `n${count++}`, snapshotter: await snapshots.get(name), tempDir };
}

async function unpacked<T>(name: string, layers: ReturnType<typeof layer>[], look: (root: string) => T) {
  const options = await place(name);
  const top = await unpackLayers({ ...options, layers });
  const mounts = await options.snapshotter.prepare(options.namespace, 'rootfs', top);
  return withMounts(mounts, tempDir, async (root) => look(root));
}

function listing(root: string, format = '%P') {
  const found = execFileSync('find', [root, '-printf', `${format}\\n`], { encoding: 'latin1' });
  return found.split('\n').filter(Boolean).sort();
}

const symlink = (name: string, link: string) => ({ name, flag: '2', link });
const hardlink = (name: string, link: string) => ({ name, flag: '1', link });
const named = (...names: string[]) => layer(names.map((name) => ({ name })));

test('chain ids follow the image spec', () => {
  assert.deepEqual(chainIds(['a', 'b', 'c']), ['a', sha256('a b'), sha256(`${sha256('a b')} c`)]);
});

for (const name of snapshots.names()) {
  test(`${name}: whiteouts hide lower layers only, in any order`, async () => {
    const lower = named('d/old', 'd/sub/old', 'e/old', 'gone/old', 'same', 'kept');
    const upper = named(
      'd/.a',
      'd/sub/new',
      'd/.wh..wh..opq',
      'e/new',
      '.wh.e',
      '.wh.gone',
      'same',
      '.wh.same',
      'f/.wh.no',
    );
    const wanted = ['d', 'd/.a', 'd/sub', 'd/sub/new', 'e', 'e/new', 'kept', 'same'];
    assert.deepEqual(await unpacked(name, [lower, upper], listing), wanted);
    assert.deepEqual(await unpacked(name, [lower, named('new', '.wh..wh..opq')], listing), ['new']);
  });

  test(`${name}: a whiteout makes no folder, keeps none, and may lie under a file`, async () => {
    const lower = named('gone/old', 'now-file/old');
    const upper = named('gone/.wh.old', '.wh.gone', 'now-file', 'now-file/.wh.old', 'no/.wh..wh..opq');
    assert.deepEqual(await unpacked(name, [lower, upper], listing), ['now-file']);
  });

  test(`${name}: metadata arrives whole`, async () => {
    const capability = `\x01\0\0\x02\0\x20${'\0'.repeat(14)}`;
    const lower = layer([
      { name: './', mode: 0o750, uid: 3 },
      { name: 'dir/', mode: 0o2770, uid: 5, gid: 6, mtime: 77, pax: { 'SCHILY.xattr.user.a': 'b' } },
      {
        name: 'dir/ping',
        mode: 0o4755,
        uid: 7,
        pax: { 'SCHILY.xattr.security.capability': capability, mtime: '12.5' },
      },
      { name: 'dir/caf\xe9' },
      { name: 'disk', flag: '4', device: [259, 70000] },
      { name: 'pipe', flag: '6', mode: 0o666 },
    ]);
    await unpacked(name, [lower, named('dir/new')], (root) => {
      assert.deepEqual(listing(root, '%P %y %m %U:%G'), [
        ' d 750 3:0',
        'dir d 2770 5:6',
        'dir/caf\xe9 f 644 0:0',
        'dir/new f 644 0:0',
        'dir/ping f 4755 7:0',
        'disk b 644 0:0',
        'pipe p 666 0:0',
      ]);
      assert.deepEqual(
        ['dir', 'dir/ping'].map((path) => fs.statSync(`${root}/${path}`).mtimeMs),
        [77000, 12500],
      );
      assert.equal(execFileSync('stat', ['-c%t:%T', `${root}/disk`]).toString(), '103:11170\n');
      assert.equal(
        getXattr(Buffer.from(`${root}/dir/ping`), 'security.capability').toString('latin1'),
        capability,
      );
      assert.deepEqual(listXattrs(Buffer.from(`${root}/dir`)), ['user.a']);
    });
  });

  test(`${name}: a layer may use the links and files of lower ones`, async () => {
    const lower = layer([{ name: 'usr/lib/old', data: 'old' }, symlink('lib', 'usr/lib')]);
    await unpacked(name, [lower, named('lib/new'), layer([hardlink('again', 'lib/old')])], (root) => {
      assert.deepEqual(listing(root), ['again', 'lib', 'usr', 'usr/lib', 'usr/lib/new', 'usr/lib/old']);
      assert.equal(fs.statSync(`${root}/again`).ino, fs.statSync(`${root}/usr/lib/old`).ino);
    });
  });

  test(`${name}: a hard link may name a lower symlink that the layer writes through`, async () => {
    const layers = [layer([symlink('s', 'd')]), layer([{ name: 's/new' }, hardlink('h', 's')])];
    assert.deepEqual(await unpacked(name, layers, listing), ['d', 'd/new', 'h', 's']);
  });

  test(`${name}: an image's overlay xattrs have no effect`, async () => {
    const upper = layer([{ name: 'd/', pax: { 'SCHILY.xattr.trusted.overlay.opaque': 'y' } }]);
    assert.deepEqual(await unpacked(name, [named('d/old'), upper], listing), ['d', 'd/old']);
  });

  test(`${name}: no entry reaches outside the root`, async () => {
    const outside = fs.mkdtempSync(`${tempDir}/outside-`);
    const file = `${outside}/file`;
    fs.writeFileSync(file, 'mine');
    const state = () => [listing(outside, '%P %m %U %n %s %T@ %C@'), fs.readFileSync(file, 'utf8')];
    const before = state();
    const up = '../'.repeat(20);
    for (const entries of [
      [{ name: file, data: 'x' }],
      [{ name: up + file, data: 'x' }],
      [symlink('s', outside), { name: 's/file', data: 'x' }],
      [symlink('s', up + outside), { name: 's/.wh.file' }],
      [symlink('s', outside), { name: 's/.wh..wh..opq' }],
      [symlink('s', file), { name: 's', data: 'x', mode: 0o777 }],
    ]) {
      await unpacked(name, [layer(entries)], listing);
      await unpacked(name, [named('base'), layer(entries)], listing);
      await unpacked(
        name,
        entries.map((entry) => layer([entry])),
        listing,
      );
    }
    await assert.rejects(unpacked(name, [layer([hardlink('h', up + file)])], listing), /does not exist/);
    await assert.rejects(unpacked(name, [named('a/.wh...')], listing), /names no file/);
    await assert.rejects(unpacked(name, [layer([symlink('a', 'a'), { name: 'a/b' }])], listing), /loop/);
    assert.deepEqual(state(), before);
  });
}

test('layers unpacked side by side equal layers applied in order', async () => {
  const path = fc
    .array(fc.constantFrom('a', 'b'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/'));
  const entry = fc.tuple(path, path, fc.nat(9), fc.nat(99)).map(([name, other, kind, uid]): TestEntry => {
    if (kind < 2) return { name: `${name}/`, uid, gid: uid, mode: uid % 2 ? 0o2750 : 0o711 };
    if (kind < 5) return { name: `${name}/f`, uid, data: 'x'.repeat(uid) };
    if (kind === 5) return { name: name.replace(/.$/, '.wh.$&') };
    if (kind === 6) return { name: `${name}/${uid % 2 ? '.wh..wh..opq' : '.wh.f'}` };
    if (kind === 7) return uid % 2 ? { name, uid } : hardlink(`${name}/h`, `${other}/f`);
    return kind === 8 ? symlink(name, `/c/${other}`) : { name: `${name}/g` };
  });
  const stack = fc.array(fc.array(entry, { minLength: 1, maxLength: 5 }), { minLength: 2, maxLength: 3 });
  const describe = (root: string) => [
    listing(root, '%P %y %m %U:%G %l'),
    listing(root, '%y %P %s').filter((line) => line[0] === 'f'),
  ];
  const property = fc.asyncProperty(stack, async (entries) => {
    const layers = entries.map((list) => layer(list));
    const results = snapshots
      .names()
      .map((name) => unpacked(name, layers, describe).catch((error) => error.code));
    const [overlay, native] = await Promise.all(results);
    assert.deepEqual(overlay, native);
  });
  await fc.assert(property, { seed: 3, numRuns: 20 });
});

const noise = randomBytes(2 << 20).toString('latin1');
const zstd = (tar: Buffer) => execFileSync('zstd', { input: tar, maxBuffer: 1 << 24 });

test('plain, gzip and zstd blobs are told apart, and refused when cut', async () => {
  const twoMembers = (tar: Buffer) =>
    Buffer.concat([gzipSync(tar.subarray(0, 600)), gzipSync(tar.subarray(600))]);
  for (const pack of [(tar: Buffer) => tar, gzipSync, twoMembers, zstd]) {
    for (const data of [noise.slice(0, 9000), noise]) {
      const read = (root: string) => fs.readFileSync(`${root}/a`, 'latin1');
      assert.ok((await unpacked('overlay', [layer([{ name: 'a', data }], pack)], read)) === data);
      const cut = layer([{ name: 'a', data }], (tar) => pack(tar).subarray(0, data.length - 100));
      await assert.rejects(unpacked('overlay', [cut], read), { code: 'InvalidArgument' });
    }
  }
});

test('a wrong diff id leaves only the layers below it', async () => {
  const options = await place();
  const base = named('a');
  await unpackLayers({ ...options, layers: [base] });
  const folders = () => fs.readdirSync(`${paths.dataDir}/snapshots/overlay`);
  const before = folders();
  const layers = [base, { ...named('b'), diffId: sha256('other') }, named('c')];
  await assert.rejects(unpackLayers({ ...options, layers }), /its diff id is sha256:.* but the image says/);
  assert.deepEqual(
    (await options.snapshotter.list(options.namespace)).map(({ name }) => name),
    [base.diffId],
  );
  assert.deepEqual(folders(), before);
});

test('callers share work, and one that gives up does not fail the others', async () => {
  const options = await place();
  const layers = [named('a'), named('b')];
  const started: string[] = [];
  const onProgress = (digest: string, done: boolean) => done || started.push(digest);
  const quitter = new AbortController();
  const stalled = [{ ...layers[0], blobPath: new Promise<string>(() => {}) }];
  const first = unpackLayers({ ...options, layers: stalled, signal: quitter.signal });
  const others = [1, 2, 3].map(() => unpackLayers({ ...options, layers, onProgress }));
  quitter.abort();
  await assert.rejects(first, { name: 'AbortError' });
  assert.equal(new Set(await Promise.all(others)).size, 1);
  assert.equal(started.length, 2);
  assert.equal(await unpackLayers({ ...options, layers: stalled }), layers[0].diffId);
});
