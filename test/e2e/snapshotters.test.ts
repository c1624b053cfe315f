import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { buildSync } from 'esbuild';
import { resolvePaths } from '../../core/base/paths.ts';
import { PluginHost } from '../../core/host/plugin-host.ts';
import { providedSnapshotters } from '../../core/host/provides/snapshotters.ts';
import { Snapshots } from '../../core/snapshots/snapshots.ts';
import { Store } from '../../core/store/store.ts';
import { startContainerd } from '../support/containerd.ts';
import {
  assertNothingLeft,
  busybox,
  checkout,
  commandLineOf,
  Daemon,
  eventually,
  fixture,
  layer,
  ok,
  PATIENCE,
  patient,
  run,
  runPod,
  scratch,
  tool,
  writeFile,
} from '../support/index.ts';
import { snapshotterContract } from '../support/snapshotter-contract.ts';

const built = scratch();
symlinkSync(`${checkout}/node_modules`, `${built}/node_modules`);
buildSync({
  entryPoints: { main: `${checkout}/test/support/copy-snapshotter.ts` },
  outdir: built,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
});
writeFile(`${built}/package.json`, '{"type": "module"}');
const program = writeFile(`${built}/copier`, `#!/bin/sh\nexec ${process.execPath} ${built}/main.js "$@"\n`);

const MANIFEST_PATH = 'etc/nri/plugins.d/copier.toml';
const MANIFEST = 'start = "on-demand"\ncalls = "needed"\n[needed_by]\n[provides]\nsnapshotters = ["copy"]\n';

/** Installs the plugin, and returns the folder that it keeps its data in. */
function install(daemon) {
  daemon.write('etc/nri/conf.d/copier.conf', `root: ${daemon.path('copier')}\n`);
  daemon.write(MANIFEST_PATH, MANIFEST);
  daemon.installPlugin('50-copier', program);
  return daemon.path('copier');
}
const folders = (root) => readdirSync(`${root}/snapshots`).length;
const pidIn = (root) => Number(readFileSync(`${root}/pid`, 'utf8'));

const { daemon, registry } = await fixture();
const image = await registry.push('two:layers', busybox({ layers: [layer({ greeting: 'hello' })] }));

const files = new Daemon();
install(files);
const paths = resolvePaths(files.prefix);
const log = { debug() {}, info() {}, warn: console.warn, error: console.error };
const host = new PluginHost({ paths, log, config: PATIENCE, bundledDir: scratch() });
const snapshots = new Snapshots({ paths, log, store: new Store(paths.dataDir) });
snapshots.attach(providedSnapshotters(host));
await host.start({});
after(() => host.close());

snapshotterContract('provided', () => snapshots.get('copy'));

test('a listing longer than one message arrives whole, with its times', async () => {
  const copy = await snapshots.get('copy');
  const began = Date.now();
  const names = Array.from({ length: 101 }, (_, index) => `view-${index}`);
  await Promise.all(names.map((name) => copy.view('long', name, '')));
  const listed = await copy.list('long');
  assert.deepEqual(listed.map(({ name }) => name).sort(), names.sort());
  assert.ok(listed.every(({ createdAt }) => createdAt >= began && createdAt <= Date.now()));
});

describe('in the daemon', () => {
  const root = daemon.path('copier');
  const davit = (...args) => ok(daemon.davit(args));
  const runArgs = (...args) => ['run', '--network', 'none', '--snapshotter', 'copy', ...args];
  const greet = () => davit(...runArgs('--rm', image, 'cat', '/greeting'));
  const copierRuns = () =>
    readFileSync(`/proc/${daemon.pid}/task/${daemon.pid}/children`, 'utf8')
      .split(' ')
      .filter(Boolean)
      .some((pid) => commandLineOf(pid).includes(built));

  /** Starts a run, and waits until the plugin has made its next snapshot and frozen. */
  async function stalledRun(reference) {
    writeFile(`${root}/stall`, '');
    const running = daemon.davit(runArgs('--rm', reference, 'true'));
    await eventually(() => existsSync(`${root}/stalled`));
    for (const file of ['stall', 'stalled']) rmSync(`${root}/${file}`);
    return { running, pid: pidIn(root) };
  }

  async function crashBoth({ running, pid }) {
    await daemon.stop('SIGKILL');
    await run('kill', ['-KILL', String(pid)]);
    assert.notEqual((await running).code, 0);
  }

  test('a snapshotter appears with its plugin, which starts when it is first used', async () => {
    await assert.rejects(greet(), /no snapshotter is named "copy"/);
    install(daemon);
    await davit('run', '--rm', '--network', 'none', image, 'true');
    assert.equal(copierRuns(), false);
    assert.equal(await greet(), 'hello');
    assert.equal(copierRuns(), true);
    assert.equal(folders(root), 2);
  });

  test('a call that the plugin dies in fails, leaves nothing, and works the next time', async () => {
    const { running, pid } = await stalledRun(image);
    process.kill(pid, 'SIGKILL');
    const { code, stderr } = await running;
    assert.equal(code, 125);
    assert.match(stderr, /snapshotter copy/);
    assert.equal(await greet(), 'hello');
    assert.equal(folders(root), 2);
  });

  test('a container outlasts its snapshotter, and is removed once that is back', async () => {
    await davit(...runArgs('--name', 'kept', image, 'true'));
    daemon.write(MANIFEST_PATH, `enabled = false\n${MANIFEST}`);
    await assert.rejects(greet(), /"copy"/);
    await assert.rejects(davit('rm', 'kept'), /put its plugin back/);
    daemon.write(MANIFEST_PATH, MANIFEST);
    await davit('rm', 'kept');
    assert.equal(folders(root), 2);
  });

  test('garbage collection starts the plugin only when it has garbage', async () => {
    const other = await registry.push('other:latest', busybox());
    await daemon.restart();
    await davit('pull', other);
    await davit('images', 'rm', other);
    assert.equal(copierRuns(), false);
    await davit('images', 'rm', image);
    assert.equal(folders(root), 0);
  });

  test('what a crash in an unpack leaves is removed', async () => {
    await crashBoth(await stalledRun(image));
    assert.equal(folders(root), 1);
    const point = daemon.path('run/davit/unpack/mount-left');
    mkdirSync(point, { recursive: true });
    execFileSync('mount', ['--bind', `${root}/snapshots`, point]);
    await daemon.start();
    await eventually(() => folders(root) === 0);
    await assertNothingLeft(daemon);
  });

  test('a container that a crash cut short is removed at recovery', async () => {
    await greet();
    const stalled = await stalledRun(image);
    daemon.write('etc/davit/config.toml', patient('snapshotter = "copy"'));
    await crashBoth(stalled);
    assert.equal(folders(root), 3);
    await daemon.start();
    assert.equal(folders(root), 2);
    await assertNothingLeft(daemon);
  });

  test('config.toml makes it the default, for CRI too', async () => {
    await ok(daemon.crictl(['pull', image]));
    const pod = await runPod(daemon);
    const command = ['grep', '-c', 'copier/snapshots/.* / ', '/proc/self/mountinfo'];
    assert.equal(await pod.output(image, { command }), '1');
    await pod.remove();
    // CRI's namespace has its own two layers.
    assert.equal(folders(root), 4);
    await assertNothingLeft(daemon);
  });
});

test('the same plugin serves containerd as a proxy snapshotter', async (t) => {
  const root = scratch();
  const address = `${root}/proxy.sock`;
  const flags = ['--snapshotter-socket', address, '--config', writeFile(`${root}/conf`, `root: ${root}`)];
  const proxy = spawn(program, flags, { stdio: 'inherit' });
  t.after(() => proxy.kill());
  await eventually(() => existsSync(address));
  const proxyPlugins = { outside: { type: 'snapshot', address } };
  const containerd = await startContainerd({ registry, proxyPlugins });
  t.after(() => containerd.stop());
  const ctr = (...args) => ok(containerd.ctr(['--namespace', 'blue', ...args]));
  const outside = ['--snapshotter', 'outside'];

  await ctr('images', 'pull', '--local', '--plain-http', ...outside, image);
  const runtime = [
    '--runtime',
    tool('containerd-shim-runc-v2'),
    '--runc-root',
    `${root}/runc`,
    '--fifo-dir',
    root,
    '--cgroup',
    '',
  ];
  assert.equal(
    await ctr('run', '--rm', ...outside, ...runtime, image, 'proxied', 'cat', '/greeting'),
    'hello',
  );
  assert.equal((await ctr('snapshots', ...outside, 'ls')).match(/Committed/g).length, 2);
  await ctr('images', 'rm', '--sync', image);
  await eventually(() => folders(root) === 0);
  proxy.kill();
  assert.deepEqual(await once(proxy, 'exit'), [0, null]);
  assert.equal(existsSync(address), false);
});
