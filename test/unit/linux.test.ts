import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { hostname, networkInterfaces, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { buildSync } from 'esbuild';
import { tryLockFile } from '../../core/linux/file-lock.ts';
import { cFunction, check, O_CLOEXEC } from '../../core/linux/libc.ts';
import { mountAll, unmountAll, withMounts } from '../../core/linux/mount.ts';
import {
  inNamespace,
  isPinnedNamespace,
  pinNamespaceOf,
  pinNamespaces,
  unpinNamespace,
} from '../../core/linux/namespaces.ts';
import { PacketStream } from '../../core/linux/packet-stream.ts';
import { ownCapabilities, processStartTime, signalNumber, signalProcess } from '../../core/linux/process.ts';
import { findExecutable, run } from '../../core/linux/run.ts';
import { connectPackets, peerCredentials, pipe, socketPair, streamOf } from '../../core/linux/sockets.ts';
import { spawn } from '../../core/linux/spawn.ts';
import { eventually } from '../support/process.ts';

assert.ok(process.env.DAVIT_TEST_MACHINE, 'run this through .ci/test');

const scratch = () => fs.mkdtempSync(join(tmpdir(), 'linux-'));
const read = (path) => fs.readFileSync(path, 'utf8');
const mountsUnder = (path) =>
  read('/proc/self/mountinfo')
    .split('\n')
    .filter((line) => line.split(' ')[4]?.startsWith(path));
const sh = (script, options = {}) => run({ path: '/bin/sh', args: ['-c', script], ...options });
const tmpfs = (target?, ...options) => ({ type: 'tmpfs', source: 'tmpfs', target, options });
const openFds = () => fs.readdirSync('/proc/self/fd').length;

function folder(...parts) {
  fs.mkdirSync(join(...parts), { recursive: true });
  return join(...parts);
}

test('a failed mount takes back the earlier ones, and only those', async () => {
  const root = scratch();
  await mountAll([tmpfs()], root);
  const broken = { type: 'no-such-fs', source: 'x', target: 'a/b', options: [] };
  await assert.rejects(mountAll([tmpfs(), tmpfs('a'), broken], root), {
    code: 'ENODEV',
    message: /a\/b.*no-such-fs/,
  });
  assert.equal(mountsUnder(root).length, 1);
  await unmountAll(root);
  await unmountAll(root);
  await unmountAll(join(root, 'missing'));
  assert.deepEqual(mountsUnder(root), []);
});

test('a read-only bind keeps the restrictions of its source, and unmounting spares the source', async () => {
  const [source, root] = [scratch(), scratch()];
  await mountAll([tmpfs('', 'nosuid', 'rshared'), tmpfs('inner')], source);
  await mountAll([{ type: 'bind', source, options: ['rbind', 'ro'] }, tmpfs('inner/ours')], root);
  assert.throws(() => fs.writeFileSync(join(root, 'file'), ''), { code: 'EROFS' });
  assert.match(mountsUnder(root)[0], / ro,nosuid/);
  await unmountAll(root);
  assert.deepEqual(mountsUnder(root), []);
  assert.equal(mountsUnder(source).length, 2);
});

test('targets stay inside the root, and are found under a root that is no mount', async () => {
  const [root, outside] = [scratch(), scratch()];
  folder(root, outside);
  fs.symlinkSync(outside, join(root, 'link'));
  const file = { type: 'bind', source: '/etc/passwd', target: 'etc/passwd', options: ['ro'] };
  await mountAll([tmpfs('link'), tmpfs('../with space'), file], root);
  assert.equal(mountsUnder(root).length, 3);
  assert.deepEqual(mountsUnder(outside), []);
  await unmountAll(root);
  assert.deepEqual(mountsUnder(root), []);
});

test('overlay takes 200 layers, and commas and colons in paths', async () => {
  const base = folder(scratch(), 'a,b:c\\d');
  const lower = Array.from({ length: 200 }, (_, index) => folder(base, `layer-${index}`));
  for (const [index, layer] of lower.entries()) {
    for (const name of ['top', `${index}`]) fs.writeFileSync(join(layer, name), `${index}`);
  }
  const parent = scratch();
  for (const count of [2, 200]) {
    const options = [
      `lowerdir=${lower.slice(0, count).join(':')}`,
      `upperdir=${folder(base, `u${count}`)}`,
      `workdir=${folder(base, `w${count}`)}`,
    ];
    const seen = await withMounts([{ type: 'overlay', source: 'overlay', options }], parent, async (root) => [
      read(join(root, 'top')),
      fs.readdirSync(root).length,
    ]);
    assert.deepEqual(seen, ['0', count + 1]);
  }
  assert.deepEqual(fs.readdirSync(parent), []);
});

test('a loop device lasts only as long as its mount', async () => {
  const source = join(scratch(), 'disk');
  fs.writeFileSync(source, Buffer.alloc(4 << 20));
  const mounts = [{ type: 'ext4', source, options: ['loop'] }];
  const devices = () => execFileSync('losetup', ['--associated', source]).toString();
  await assert.rejects(mountAll(mounts, scratch()), { code: 'EINVAL' });
  await eventually(() => devices() === '');
  execFileSync('mkfs.ext4', ['-q', source]);
  await withMounts(mounts, scratch(), async (root) => {
    assert.deepEqual(fs.readdirSync(root), ['lost+found']);
    assert.match(devices(), /loop/);
  });
  await eventually(() => devices() === '');
});

test('pinned namespaces are set up, entered and released without touching our own', async () => {
  const pins = scratch();
  const setting = '/proc/sys/net/ipv4/ip_default_ttl';
  const own = () => [hostname(), read(setting), fs.readlinkSync('/proc/self/ns/ipc')];
  const before = own();
  pinNamespaces(pins, {
    kinds: ['net', 'ipc', 'uts'],
    hostname: 'pod',
  });
  inNamespace(join(pins, 'net'), () => fs.writeFileSync(setting, '7'));
  assert.equal(inNamespace(join(pins, 'uts'), hostname), 'pod');
  assert.deepEqual(
    inNamespace(join(pins, 'net'), () => [read(setting), Object.keys(networkInterfaces())]),
    ['7\n', ['lo']],
  );
  assert.throws(() => inNamespace(join(pins, 'ipc'), () => assert.fail('inside')), /inside/);
  assert.deepEqual(own(), before);
  pinNamespaceOf(process.pid, 'pid', join(pins, 'pid'));
  for (const kind of ['net', 'ipc', 'uts', 'pid']) {
    assert.ok(isPinnedNamespace(join(pins, kind)));
    await unpinNamespace(join(pins, kind));
    await unpinNamespace(join(pins, kind));
    assert.ok(!isPinnedNamespace(join(pins, kind)));
  }
  assert.deepEqual(fs.readdirSync(pins), []);
});

test('a child gets the listed descriptors and no others, and default signals', async () => {
  const inheritable = check(cFunction('int dup(int fd)')(0), 'dup');
  const [output, input] = pipe();
  const script =
    'ls /proc/$$/fd; pwd; echo $A; grep -E "SigIgn|SigBlk" /proc/self/status; readlink /proc/$$/fd/3; exit 3';
  const child = spawn({
    path: '/bin/sh',
    args: ['-c', script],
    env: { A: 'b' },
    cwd: '/usr',
    fds: ['null', input, 'null', 1],
  });
  for (const fd of [input, inheritable]) fs.closeSync(fd);
  const signals = ['SigBlk', 'SigIgn'].map((name) => `${name}:\t${'0'.repeat(16)}`);
  const expected = ['0', '1', '2', '3', '/usr', 'b', ...signals, fs.readlinkSync('/proc/self/fd/1'), ''];
  assert.deepEqual((await text(streamOf(output))).split('\n'), expected);
  assert.deepEqual(await child.exited, { code: 3 });
  assert.throws(() => spawn({ path: '/missing', args: [], env: {}, fds: [] }), {
    code: 'ENOENT',
    message: /missing/,
  });
  assert.throws(() => spawn({ path: '/bin/true', args: ['a\0b'], env: {}, fds: [] }), { code: 'EINVAL' });
});

test('a signal reaches only the process that was meant', async () => {
  const { pid, exited } = spawn({ path: '/bin/sleep', args: ['60'], env: {}, fds: [] });
  const startTime = processStartTime(pid);
  assert.equal(signalProcess({ pid, startTime: '1' }, 9), false);
  assert.equal(signalProcess({ pid, startTime }, 15), true);
  assert.deepEqual(await exited, { code: 143, signal: 'SIGTERM' });
  assert.equal(processStartTime(pid), undefined);
  assert.equal(signalProcess({ pid, startTime }, 15), false);
  assert.deepEqual(['term', 'SIGKILL', 2, 'SIGRTMIN+3', 'RTMAX-1'].map(signalNumber), [15, 9, 2, 37, 63]);
  for (const bad of ['', '0', 65, 'RTMIN+31', 'RTMAX-40', 'NOPE'])
    assert.throws(() => signalNumber(bad), /unknown signal/);
  assert.ok(ownCapabilities().includes('CAP_SYS_ADMIN'));
});

test('run passes large input and output, many at once, and leaks nothing', async () => {
  const before = openFds();
  const input = Buffer.alloc(1 << 20, 'abc');
  for (const result of await Promise.all(
    Array.from({ length: 20 }, () => sh('cat; echo e >&2; exit 4', { input })),
  )) {
    assert.ok(result.stdout.equals(input));
    assert.deepEqual([result.code, String(result.stderr)], [4, 'e\n']);
  }
  assert.equal((await sh('exit 0', { input })).code, 0);
  await assert.rejects(run({ path: '/missing', args: [] }), { code: 'ENOENT' });
  await eventually(() => openFds() <= before);
  assert.equal(findExecutable('sh', ['/missing', '/bin']), '/bin/sh');
  assert.equal(findExecutable('passwd', ['/etc']), undefined);
});

test('run does not wait for a grandchild, and kills the group when it gives up', async () => {
  const survivor = Number((await sh('sleep 600 & echo $!')).stdout);
  assert.ok(signalProcess({ pid: survivor, startTime: processStartTime(survivor) }, 9));
  await assert.rejects(sh('sleep 600', { timeoutMs: 20 }), { code: 'DeadlineExceeded' });
  await assert.rejects(sh('yes', { outputLimit: 1000 }), { code: 'ResourceExhausted' });
  const [cwd, controller] = [scratch(), new AbortController()];
  const running = sh('sleep 600 & echo $! >tmp; mv tmp pid; wait', { cwd, signal: controller.signal });
  await eventually(() => fs.existsSync(join(cwd, 'pid')));
  controller.abort();
  await assert.rejects(running, { code: 'Canceled' });
  await eventually(() => processStartTime(Number(read(join(cwd, 'pid')))) === undefined);
});

test('a worker thread can run programs and mount', async () => {
  const base = scratch();
  fs.symlinkSync(fs.realpathSync('node_modules'), join(base, 'node_modules'));
  const contents = `import { parentPort } from 'node:worker_threads';
    import { run } from './core/linux/run.ts';
    import { withMounts } from './core/linux/mount.ts';
    const work = (cwd) => run({ path: '/bin/stat', args: ['-fc%T', '.'], cwd });
    parentPort.postMessage(String((await withMounts(${JSON.stringify([tmpfs()])}, ${JSON.stringify(base)}, work)).stdout));`;
  const outfile = join(base, 'worker.mjs');
  buildSync({
    stdin: { contents, resolveDir: '.' },
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  const worker = new Worker(outfile, { execArgv: [] });
  assert.deepEqual(await Promise.all([once(worker, 'message'), once(worker, 'exit')]), [['tmpfs\n'], [0]]);
});

test('pipes and socket pairs end cleanly, and name their peer', async () => {
  for (const [reader, writer] of [pipe().map(streamOf), socketPair().map(streamOf)]) {
    const closed = once(writer.resume().end('hello'), 'close');
    assert.equal(await text(reader), 'hello');
    await closed;
  }
  const [ours, theirs] = socketPair().map(streamOf);
  assert.deepEqual(peerCredentials(ours), { pid: process.pid, uid: 0, gid: 0 });
  for (const end of [ours, theirs]) end.destroy();
});

test('packets keep their bounds under back-pressure, past a half-close, at a long path', async () => {
  const path = join(folder(scratch(), 'x'.repeat(150)), 'attach');
  const short = join(scratch(), 's');
  const listener = check(cFunction('int socket(int, int, int)')(1, 5 | O_CLOEXEC, 0), 'socket');
  const address = Buffer.from(`\x01\0${short}\0`);
  check(cFunction('int bind(int, void *, int)')(listener, address, address.length), 'bind');
  check(cFunction('int listen(int, int)')(listener, 1), 'listen');
  fs.renameSync(short, path);
  const client = connectPackets(path);
  const server = new PacketStream(
    check(cFunction('int accept(int, void *, void *)')(listener, null, null), 'accept'),
  );
  const packets = Array.from({ length: 500 }, (_, index) => Buffer.alloc(8000 + index, index));
  for (const packet of packets) client.write(packet);
  client.end();
  assert.ok(client.writableLength > 0);
  server.pipe(server);
  assert.deepEqual(await client.toArray(), packets);
  fs.closeSync(listener);
  assert.throws(() => connectPackets(path), { code: 'ECONNREFUSED' });
});

test('a file lock has one holder', () => {
  const path = join(scratch(), 'lock');
  const release = tryLockFile(path);
  assert.equal(tryLockFile(path), undefined);
  release();
  release();
  assert.ok(tryLockFile(path));
});
