import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { startContainerd } from '../support/containerd.ts';
import {
  assertNothingLeft,
  busybox,
  checkout,
  eventually,
  fixture,
  layer,
  ok,
  run,
  runPod,
  scratch,
  writeFile,
} from '../support/index.ts';

const CONFIG = 'etc/nri/conf.d/blockfile.conf';
const example = `${checkout}/examples/blockfile/blockfile.conf`;
const { daemon, registry } = await fixture({ config: 'snapshotter = "blockfile"\n' });
const image = await registry.push('two:layers', busybox({ layers: [layer({ greeting: 'hello' })] }));
const images = daemon.path('var/lib/davit/plugins/blockfile/images');

const davit = (...args) => ok(daemon.davit(args));
const start = (...args) => davit('run', '--network', 'none', ...args);
const probe = ['sh', '-c', 'cp /greeting /copy && cat /copy && grep " / " /proc/mounts'];
const ON_XFS = /^hello\/dev\/loop\d+ \/ xfs rw,noatime/;

test('with no config a container runs on ext4, and path names its image', async () => {
  assert.match(await start('--name', 'kept', image, ...probe), /^hello\/dev\/loop\d+ \/ ext4 rw/);
  const [{ id }] = JSON.parse(await davit('ps', '-a', '-o', 'json'));
  const path = await davit('blockfile', 'path', id.slice(0, 12));
  assert.equal(await ok(run('debugfs', ['-R', 'cat /copy', path])), 'hello');
  await ok(run('e2fsck', ['-fn', path]));
  await assert.rejects(
    davit('blockfile', 'path', 'absent'),
    /"absent" is not in namespace default; .* its id/,
  );
});

test('snapshots outlive a crash and a change of fs_type; unrecorded images do not', async () => {
  const before = readdirSync(images);
  await daemon.stop('SIGKILL');
  writeFile(`${images}/${randomUUID()}.img`, 'half a copy');
  daemon.write(CONFIG, readFileSync(example));
  await daemon.start();
  assert.match(await start('--rm', image, ...probe), / ext4 rw,noatime/);
  assert.deepEqual(readdirSync(images), before);
  await davit('rm', 'kept');
  await davit('images', 'rm', image);
  assert.deepEqual(readdirSync(images), []);
});

test('the example works through davit run and crictl', async () => {
  assert.match(await start('--rm', '--snapshotter', 'blockfile', image, ...probe), ON_XFS);
  await ok(daemon.crictl(['pull', image]));
  const pod = await runPod(daemon);
  assert.match(await pod.output(image, { command: probe }), ON_XFS);
  await pod.remove();
  await assertNothingLeft(daemon);
});

test('a wrong scratch file, or a layer that does not fit, fails the pull and leaves nothing', async () => {
  const before = readdirSync(images);
  const big = await registry.push('big:latest', { layers: [layer({ big: Buffer.alloc(12e6, 1) })] });
  daemon.write(CONFIG, `scratch_file: ${example}\n`);
  await assert.rejects(start('--rm', big, 'true'), /scratch_file ".*" holds no ext4 file system/);
  daemon.write(CONFIG, 'scratch_size_mib: 8\n');
  await assert.rejects(start('--rm', big, 'true'), /does not fit in the disk image/);
  assert.deepEqual(readdirSync(images), before);
  await assertNothingLeft(daemon);
});

test('containerd runs a pod on it as a proxy snapshotter', async (t) => {
  const prefix = scratch();
  const address = `${prefix}/blockfile.sock`;
  const flags = ['--snapshotter-socket', address, '--config', example];
  const env = { ...process.env, DAVIT_PREFIX: prefix };
  const plugin = spawn(`${checkout}/dist/plugins/blockfile/main.js`, flags, { env, stdio: 'inherit' });
  t.after(() => plugin.kill());
  await eventually(() => existsSync(address));
  const containerd = await startContainerd({
    registry,
    proxyPlugins: { 'davit-blockfile': { type: 'snapshot', address } },
    config: {
      plugins: {
        'io.containerd.cri.v1.images': { snapshotter: 'davit-blockfile', use_local_image_pull: true },
      },
    },
  });
  t.after(() => containerd.stop());
  await ok(containerd.crictl(['pull', image]));
  const pod = await runPod(containerd);
  assert.match(await pod.output(image, { command: probe }), ON_XFS);
  await pod.remove();
  const ctr = (...args) => ok(containerd.ctr(['--namespace', 'k8s.io', 'images', ...args]));
  await ctr('rm', '--sync', ...(await ctr('ls', '--quiet')).split('\n'));
  await eventually(() => readdirSync(`${prefix}/var/lib/davit/plugins/blockfile/images`).length === 0);
  await eventually(async () => !(await ok(run('losetup', ['--list']))).includes(prefix));
});
