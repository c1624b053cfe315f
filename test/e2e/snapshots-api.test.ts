import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { withMounts } from '../../core/linux/mount.ts';
import { getXattr, setXattr } from '../../core/linux/xattr.ts';
import { GrpcClient } from '../../core/ttrpc/grpc-client.ts';
import { DiffService } from '../../proto/gen/containerd/diff.ts';
import { SnapshotsService } from '../../proto/gen/containerd/snapshots.ts';
import { Daemon } from '../support/daemon.ts';
import { digestOf, eventually, fixture, ok, run, scratch, tool, writeFile } from '../support/index.ts';

const outside = scratch();
const address = `${outside}/go.sock`;
const startProxy = () => spawn(tool('snapshot-suite'), ['-address', address, '-serve', `${outside}/root`]);
let proxy = startProxy();
after(() => proxy.kill());

// containerd's suite compares whole trees, so it needs a disk image with no lost+found.
const format = 'PATH=$PATH:/usr/sbin; mkfs.ext4 -q -b4096 disk 32M; debugfs -w -R "rmdir lost+found" disk';
await ok(run('bash', ['-ec', format], { cwd: outside }));

const { daemon, image } = await fixture({
  config: `[proxy_plugins.go]\ntype = "snapshot"\naddress = "${address}"\n`,
  files: { 'etc/nri/conf.d/blockfile.conf': `scratch_file: ${outside}/disk\n` },
});
const channel = new GrpcClient(daemon.socket);
const snapshots = channel.service(SnapshotsService);
const differ = channel.service(DiffService);
const davit = (...args) => ok(daemon.davit(args));
const shell = (cwd, script) => ok(run('bash', ['-ec', script], { cwd }));
const inside = (mounts, work) => withMounts(mounts, scratch(), work);
const labels = { 'containerd.io/gc.root': 'test' };

async function names(service, snapshotter, namespace = 'default') {
  const found = [];
  const metadata = { 'containerd-namespace': namespace };
  for await (const { info } of service.list({ snapshotter }, { metadata })) found.push(...info);
  return found.map(({ name }) => name).sort();
}

for (const name of (process.env.DAVIT_TEST_SNAPSHOTTERS ?? 'overlayfs,native').split(',')) {
  test(`containerd's snapshotter suite passes on ${name}`, async () => {
    const flags = [
      '-address',
      daemon.socket,
      '-snapshotter',
      name,
      '-test.root',
      '-test.v',
      '-test.parallel=8',
    ];
    const { code, stdout, stderr } = await run(tool('snapshot-suite'), flags, { timeout: 500_000 });
    const report = stdout.replace(/^.*(level=debug|: (un)?mount \/|=== ).*\n/gm, '') + stderr;
    assert.deepEqual([code, stdout.match(/--- PASS: TestSuite\//g)?.length], [0, 21], report);
  });
}

for (const name of ['ctr', 'ctr-debian']) {
  test(`${name} snapshots`, async () => {
    const ctr = (...args) => ok(run(tool(name), ['-a', daemon.socket, '-n', name, 'snapshots', ...args]));
    await ctr('prepare', 'work');
    const folder = /mount -t bind (\S+)/.exec(await ctr('mounts', '/mnt', 'work'))[1];
    writeFile(`${folder}/greeting`, 'hello');
    assert.match(
      await ctr('diff', '--media-type', 'application/vnd.oci.image.layer.v1.tar', 'work'),
      /^greeting\0.*hello/s,
    );
    await ctr('commit', 'base', 'work');
    await ctr('view', 'look', 'base');
    await ctr('label', 'look', 'a=b');
    assert.deepEqual(JSON.parse(await ctr('info', 'look')).Labels, { a: 'b' });
    assert.match(await ctr('ls'), /base +Committed *\nlook +base +View/);
    assert.match(await ctr('tree'), /base\n.*look/);
    assert.match(await ctr('usage', 'base'), /base .* 2/);
    await assert.rejects(ctr('rm', 'base'), /has children/);
    await ctr('rm', 'look', 'base');
    assert.deepEqual(await names(snapshots, '', name), []);
  });
}

test('davit snapshots, images unpack and images apply', async () => {
  const cli = (...args) => davit('-n', 'cli', ...args);
  const native = (...args) => cli(...args, '--snapshotter', 'native');
  await cli('pull', image);
  const top = await native('images', 'unpack', image);
  const mounts = await native('snapshots', 'prepare', 'work', top);
  assert.equal(await native('snapshots', 'mounts', 'work'), mounts);
  const [{ source }] = JSON.parse(mounts);
  const folder = scratch();
  await shell(folder, 'touch .wh.bin; echo hi > new; tar cf layer.tar .wh.bin new');
  const diffId = await cli('images', 'apply', `${folder}/layer.tar`, source);
  assert.equal(diffId, digestOf(readFileSync(`${folder}/layer.tar`)));
  const piped = (input) => ok(daemon.davit(['images', 'apply', '-', folder], { input }));
  assert.equal(await piped(gzipSync(readFileSync(`${folder}/layer.tar`))), diffId);
  await assert.rejects(piped(Buffer.from('fd377a585a00', 'hex')), /xz is not supported/);
  await native('snapshots', 'commit', 'mine', 'work');
  const seen = readdirSync(JSON.parse(await native('snapshots', 'view', 'look', 'mine'))[0].source);
  assert.deepEqual([seen.includes('new'), seen.includes('bin')], [true, false]);
  assert.equal(await native('snapshots', 'tree'), `${top} (committed)\n  mine (committed)\n    look (view)`);
  const [root] = JSON.parse(await native('snapshots', 'tree', '-o', 'json'));
  assert.deepEqual([root.name, root.children[0].children[0].name], [top, 'look']);
  assert.ok(JSON.parse(await native('snapshots', 'usage', '-o', 'json', top))[0].size > 1e5);
  await native('snapshots', 'rm', 'look', 'mine');
  assert.match(await native('snapshots', 'ls'), /^NAME +PARENT +KIND\nsha256:\w+ +- +committed$/);
  await assert.rejects(cli('images', 'apply', 'nothing', folder), /there is no file "nothing"/);
});

const BEFORE = `mkdir -p same gone/deep to-file emptied; echo 1 | tee same/file gone/deep/file emptied/old to-folder \
  removed linked mode > edited; touch -d @1000 edited`;
const EDITS = `rm -r gone to-file to-folder removed emptied; mkdir to-folder emptied; touch to-file to-folder/in emptied/new
  echo 2 > edited; touch -d @1000 edited; chmod 4711 mode; mkfifo pipe; mknod device c 300 70000
  long=$(printf 'n%.0s' {1..200})$'\\xff'; head -c 700000 /dev/urandom > $long; chown 3000000:4 $long
  ln $long second; ln -s $long symlink; ln linked linked-too`;
const DESCRIBE = `export LC_ALL=C; find . -mindepth 1 -printf '%p %y %m %U:%G %Ts %l\\n' | sort
  find . -type f -printf '%n ' -exec md5sum {} \\; | sort; stat -c %t:%T device`;

for (const snapshotter of ['overlay', 'native']) {
  test(`a diff on ${snapshotter}, applied to the parent, gives the same tree`, async () => {
    const make = async (how, key, parent) =>
      (await snapshots[how]({ snapshotter, key, parent, labels })).mounts;
    await inside(await make('prepare', 'first', ''), (root) => shell(root, BEFORE));
    await snapshots.commit({ snapshotter, name: 'parent', key: 'first', labels });
    const [left, right] = [await make('view', 'left', 'parent'), await make('prepare', 'right', 'parent')];
    const binary = Buffer.from([0, 0xff, 0x80, 10]);
    const expected = await inside(right, async (root) => {
      await shell(root, EDITS);
      setXattr(Buffer.from(`${root}/edited`), 'user.bytes', binary);
      return shell(root, DESCRIBE);
    });
    const { diff } = await differ.diff({ left, right, labels });
    assert.deepEqual((await differ.diff({ left, right })).diff, diff);
    const mounts = await make('prepare', 'copy', 'parent');
    await differ.apply({ diff, mounts });
    await inside(mounts, async (root) => {
      assert.equal(await shell(root, DESCRIBE), expected);
      assert.deepEqual(getXattr(Buffer.from(`${root}/edited`), 'user.bytes'), binary);
    });
    const listing = await shell(
      daemon.path('var/lib/davit/content'),
      `tar tzf $(find . -name ${diff.digest.slice(7)})`,
    );
    assert.match(listing, /^\.wh\.gone$/m);
    assert.doesNotMatch(listing, /same|deep/);
    await assert.rejects(differ.diff({ left, right, mediaType: 'text/plain' }), /cannot write "text\/plain"/);
    await assert.rejects(differ.apply({ diff }), /needs at least one mount/);
    await inside(right, (root) => shell(root, 'touch .wh.odd'));
    await assert.rejects(differ.diff({ left, right }), /"\/.wh.odd" for a whiteout/);
  });
}

test("a container's root is neither removed nor committed", async () => {
  const cli = (...args) => davit('-n', 'used', ...args);
  const id = await cli('run', '-d', '--name', 'web', '--network', 'none', image, 'sleep', '1000');
  const options = { metadata: { 'containerd-namespace': 'used' } };
  await assert.rejects(snapshots.remove({ key: id }, options), /is the root of container "web"/);
  await assert.rejects(snapshots.commit({ key: id, name: 'mine' }, options), { code: 'FailedPrecondition' });
  await cli('rm', '-f', 'web');
});

test('a disk image is not mounted twice', async () => {
  const { mounts } = await snapshots.prepare({ snapshotter: 'blockfile', key: 'disk', labels });
  await inside(mounts, () => assert.rejects(differ.diff({ right: mounts }), /in use as \/dev\/loop/));
  assert.ok((await differ.diff({ right: mounts })).diff.size > 0);
  await snapshots.remove({ snapshotter: 'blockfile', key: 'disk' });
});

test("a client's snapshot lasts as long as a lease, a label or a container holds it", async () => {
  const ctr = (...args) => ok(daemon.ctr(['-n', 'gc', ...args]));
  const metadata = { 'containerd-namespace': 'gc', 'containerd-lease': 'mine' };
  await assert.rejects(snapshots.prepare({ key: 'early' }, { metadata }), { code: 'NotFound' });
  await ctr('leases', 'create', '--id', 'mine');
  await snapshots.prepare({ key: 'leased' }, { metadata });
  await snapshots.prepare({ key: 'labelled', labels }, { metadata });
  await snapshots.update({ info: { name: 'leased', labels: { a: 'b' } } }, { metadata });
  await davit('-n', 'gc', 'pull', image);
  await ctr('containers', 'create', image, 'contained');
  const left = async () => (await names(snapshots, '', 'gc')).filter((name) => !name.startsWith('sha256:'));
  await snapshots.cleanup({}, { metadata });
  assert.deepEqual(await left(), ['contained', 'labelled', 'leased']);
  await ctr('leases', 'rm', '--sync', 'mine');
  assert.deepEqual(await left(), ['contained', 'labelled']);
  await ctr('containers', 'rm', '--keep-snapshot', 'contained');
  await eventually(async () => assert.deepEqual(await left(), ['labelled']));
});

test('a Go snapshotter runs containers, outlasts its restart, and keeps what others put in it', async () => {
  const direct = new GrpcClient(address).service(SnapshotsService);
  await eventually(() => direct.prepare({ key: 'scratch' }));
  await direct.commit({ name: 'default/1/theirs', key: 'scratch' });
  const echo = (namespace) =>
    davit('-n', namespace, 'run', '--rm', '--network', 'none', '--snapshotter', 'go', image, 'echo', 'hi');
  assert.equal(await echo('one'), 'hi');
  proxy.kill('SIGKILL');
  await once(proxy, 'exit');
  proxy = startProxy();
  assert.equal(await echo('two'), 'hi');
  await daemon.restart();
  await davit('-n', 'one', 'images', 'rm', image);
  assert.match((await names(direct, '')).join(' '), /^davit-\w+\/two\/sha256:\w+ default\/1\/theirs$/);
});

test('a wrong proxy_plugins table stops the start', async () => {
  const config = '[proxy_plugins.go]\ntype = "snapshot"\naddress = "go.sock"\n';
  await assert.rejects(new Daemon({ config }).start(), /proxy_plugins\.go\.address.*absolute path/);
});
