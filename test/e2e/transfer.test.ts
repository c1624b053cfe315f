// Archives through `davit images`, and pulls, imports, exports, tags and pushes through both releases of ctr.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { type AddressInfo, Server } from 'node:net';
import { dirname, join } from 'node:path';
import { after, test } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import { resolvePaths } from '../../core/base/paths.ts';
import { fixture } from '../support/fixture.ts';
import { busybox, digestOf, layer } from '../support/images.ts';
import { eventually, ok, run } from '../support/process.ts';
import { makeTar } from '../support/tar.ts';
import { scratch, tool, writeFile } from '../support/tools.ts';

const { daemon, registry } = await fixture();
const folder = scratch();
const at = (name: string) => join(folder, name);
const app = await registry.push('app:1', busybox({ layers: [layer({ greeting: 'hello\n' })] }));

const davit = (namespace: string, args: string[], input?: Uint8Array) =>
  daemon.davit(['-n', namespace, ...args], { input });
const ctrOf =
  (name: string, namespace: string) =>
  (...args: string[]) =>
    run(tool(name), ['-a', daemon.socket, '-n', namespace, ...args]);
const greets = async (namespace: string, image: string) =>
  assert.equal(
    await ok(davit(namespace, ['run', '--rm', '--network', 'host', image, 'cat', '/greeting'])),
    'hello',
  );
const skopeo = (...args: string[]) => ok(run('skopeo', ['--insecure-policy', '--tmpdir', folder, ...args]));
const fileIn = async (archive: string, name: string) =>
  JSON.parse(await ok(run('tar', ['-xOf', archive, name])));
const stored = () =>
  ['blobs/sha256', 'ingest'].flatMap((name) => readdirSync(daemon.path(`var/lib/davit/content/${name}`)));

/** An archive of `docker save`'s old form, whose second layer is a link to its first. */
function dockerArchive({ compress = false, damage = false, layers = ['a/layer.tar', 'b/layer.tar'] } = {}) {
  const { blob, diffId } = layer({ noise: randomBytes(200_000) });
  const plain = gunzipSync(blob);
  if (damage) plain.fill(1, 5000, 5100);
  const config = JSON.stringify({ os: 'linux', rootfs: { type: 'layers', diff_ids: [diffId, diffId] } });
  const Config = `${digestOf(config).slice(7)}.json`;
  return makeTar([
    { name: 'b/layer.tar', flag: '2', link: '../a/layer.tar' },
    { name: './a/layer.tar', data: (compress ? gzipSync(plain) : plain).toString('latin1') },
    { name: Config, data: config },
    {
      name: 'manifest.json',
      data: JSON.stringify([{ Config, RepoTags: ['old:1', 'old:2'], Layers: layers }]),
    },
  ]);
}

test('a bad archive is refused in one line and leaves nothing', async () => {
  const listing = (name: string, value: unknown) => makeTar([{ name, data: JSON.stringify(value) }]);
  const absent = { mediaType: 'application/vnd.oci.image.manifest.v1+json', digest: digestOf('x'), size: 1 };
  const cases: [Buffer, RegExp][] = [
    [Buffer.alloc(0), /neither index.json nor manifest.json/],
    [Buffer.alloc(4_000_000, 'text'), /not a valid tar archive/],
    [dockerArchive().subarray(0, 100_000), /"a\/layer.tar": .*cut short/],
    [gzipSync(dockerArchive()).subarray(0, 100_000), /not valid gzip data/],
    [dockerArchive({ damage: true }), /"a\/layer.tar": unexpected digest/],
    [dockerArchive({ damage: true, compress: true }), /diff.?id/i],
    [dockerArchive({ layers: ['../c'] }), /lists "..\/c", which the archive lacks/],
    [makeTar([{ name: `blobs/sha256/${'0'.repeat(64)}`, data: 'x' }]), /unexpected digest/],
    [listing('index.json', { manifests: [absent] }), /lacks blob sha256:/],
    [listing('manifest.json', [null]), /\[0\].Config must be a string/],
    [Buffer.from('28b52ffd0000000000000000', 'hex'), /pipe it through zstd -dc/],
  ];
  await Promise.all(
    cases.map(async ([archive, message]) => {
      const { code, stderr } = await davit('bad', ['images', 'import', '-'], archive);
      assert.match(stderr, message);
      assert.match(stderr, /^davit: import standard input: .*\n$/);
      assert.equal(code, 1);
    }),
  );
  await eventually(() => assert.deepEqual(stored(), []));
  assert.match((await davit('bad', ['images', 'import', at('absent')])).stderr, /absent: ENOENT/);
});

test('an export is read by skopeo in both forms, by umoci, and by import', async () => {
  await ok(davit('out', ['pull', app]));
  await ok(davit('out', ['images', 'export', '-o', at('app.tar'), app]));
  const original = await skopeo('inspect', '--raw', '--tls-verify=false', `docker://${app}`);
  assert.equal(await skopeo('inspect', '--raw', `oci-archive:${at('app.tar')}:1`), original);
  await skopeo('copy', `docker-archive:${at('app.tar')}:${app}`, `dir:${at('copy')}`);
  const layout = scratch();
  await ok(run('tar', ['-xf', at('app.tar'), '-C', layout]));
  await ok(run('umoci', ['unpack', '--image', `${layout}:1`, at('bundle')]));
  assert.equal(readFileSync(at('bundle/rootfs/greeting'), 'utf8'), 'hello\n');

  const piped = Buffer.concat(
    (await daemon.spawnDavit(['-n', 'out', 'images', 'export', app]).stdout?.toArray()) ?? [],
  );
  assert.ok(piped.equals(readFileSync(at('app.tar'))));
  const said = await ok(davit('in', ['images', 'import'], gzipSync(piped)));
  assert.equal(said, `imported ${app} (${digestOf(original)})`);
  await greets('in', app);

  const failed = await davit('out', ['images', 'export', '-o', at('app.tar'), 'absent']);
  assert.match(failed.stderr, /there is no image "absent"/);
  assert.ok(piped.equals(readFileSync(at('app.tar'))));
});

test('an export that is interrupted leaves no file', async (t) => {
  // A daemon that never answers.
  const prefix = scratch();
  const { ttrpcSocket } = resolvePaths(prefix);
  mkdirSync(dirname(ttrpcSocket), { recursive: true });
  const silent = new Server((socket) => socket.on('error', () => {}).resume()).listen(ttrpcSocket);
  t.after(() => silent.close());
  await once(silent, 'listening');
  const folder = scratch();
  const exporting = daemon.spawnDavit(['--prefix', prefix, 'images', 'export', '-o', `${folder}/a.tar`, app]);
  await eventually(() => readdirSync(folder).length > 0);
  exporting.kill('SIGINT');
  assert.deepEqual([await once(exporting, 'exit'), readdirSync(folder)], [[null, 'SIGINT'], []]);
});

test("skopeo's archives and docker save's linked layers import", async () => {
  const copy = (to: string) => skopeo('copy', '--src-tls-verify=false', `docker://${app}`, to);
  await Promise.all([copy(`docker-archive:${at('d.tar')}:saved:2`), copy(`oci-archive:${at('o.tar')}:v3`)]);
  await ok(davit('docker', ['images', 'import', at('d.tar')]));
  await ok(davit('oci', ['images', 'import', '--base-name', 'mine', at('o.tar')]));
  await Promise.all([greets('docker', 'saved:2'), greets('oci', 'mine:v3')]);
  assert.match(await ok(davit('docker', ['images', 'import', '-'], dockerArchive())), /old:1 .*\n.*old:2 /);
});

for (const name of ['ctr', 'ctr-debian']) {
  test(`${name} pulls, lists, exports, removes, imports, tags and pushes`, async () => {
    const ctr = ctrOf(name, name);
    const archive = at(`${name}.tar`);
    const pull = () => ok(ctr('images', 'pull', '--plain-http', app));
    const drawn = /layer.*(complete|done|exists)/;
    // ctr drops the progress that it has not drawn by the time the pull returns.
    if (!drawn.test(await pull())) await eventually(async () => assert.match(await pull(), drawn));
    assert.equal(await ok(ctr('images', 'ls', '-q')), app);
    await greets(name, app);
    await ok(ctr('images', 'export', archive, app));
    assert.equal((await fileIn(archive, 'manifest.json'))[0].RepoTags[0], app);
    await ok(ctr('images', 'rm', '--sync', app));
    assert.equal(await ok(ctr('content', 'ls', '-q')), '');
    await ok(ctr('images', 'import', archive));
    const copy = `${registry.host}/${name}:2`;
    await ok(ctr('images', 'tag', app, copy));
    await greets(name, copy);
    await ok(ctr('images', 'push', '--plain-http', copy));
    const pushed = await skopeo('inspect', '--raw', '--tls-verify=false', `docker://${copy}`);
    assert.equal(digestOf(pushed), (await fileIn(archive, 'index.json')).manifests[0].digest);
  });
}

test('ctr is asked for a login, at the host that --hosts-dir gives', async () => {
  const gate = createServer((incoming, reply) => {
    const { url: path, method, headers } = incoming;
    if (headers.authorization !== `Basic ${btoa('me:secret')}`) {
      return void reply.writeHead(401, { 'www-authenticate': 'Basic realm="gate"' }).end();
    }
    request(`http://${registry.host}${path}`, { method, headers }, (answer) =>
      answer.pipe(reply.writeHead(answer.statusCode ?? 500, answer.headers)),
    ).end();
  }).listen(0, '127.0.0.1');
  after(() => gate.close().closeAllConnections());
  await once(gate, 'listening');
  const server = `http://127.0.0.1:${(gate.address() as AddressInfo).port}`;
  writeFile(at(`hosts/${registry.host}/hosts.toml`), `server = "${server}"\n`);
  const ctr = ctrOf('ctr', 'login');
  const pull = (...flags: string[]) => ctr('images', 'pull', '--hosts-dir', at('hosts'), ...flags, app);
  assert.match((await pull('--user', 'me:wrong')).stderr, /401|unauthori|credentials/i);
  assert.match((await pull('--http-dump')).stderr, /--http-dump .* is not supported/);
  await ok(pull('--user', 'me:secret', '--snapshotter', 'native', '--label', 'team=a'));
  assert.equal(await ok(ctr('images', 'ls', '-q', 'labels.team==a')), app);
  assert.equal((await ok(ctr('snapshots', '--snapshotter', 'native', 'ls'))).match(/Committed/g)?.length, 2);
});

test('ctr pulls, exports and imports the platforms that it is told to', async () => {
  const mediaType = 'application/vnd.oci.image.manifest.v1+json';
  const host = process.arch === 'x64' ? 'amd64' : process.arch;
  const builds = [host, 'riscv64', 's390x'].map(async (architecture) => {
    const { blob, diffId, mediaType: layerType } = layer({ architecture });
    const platform = { os: 'linux', architecture };
    const settings = Buffer.from(
      JSON.stringify({ ...platform, rootfs: { type: 'layers', diff_ids: [diffId] } }),
    );
    const config = await registry.pushBlob('multi', settings, 'application/vnd.oci.image.config.v1+json');
    const layers = [await registry.pushBlob('multi', blob, layerType)];
    const manifest = { schemaVersion: 2, mediaType, config, layers };
    return { ...(await registry.pushManifest(`multi:${architecture}`, manifest)), platform };
  });
  const index = {
    mediaType: 'application/vnd.oci.image.index.v1+json',
    manifests: await Promise.all(builds),
  };
  await registry.pushManifest('multi:1', { schemaVersion: 2, ...index });
  const multi = `${registry.host}/multi:1`;
  const [ctr, other] = [ctrOf('ctr', 'multi'), ctrOf('ctr', 'multi-in')];
  await ok(
    ctr('images', 'pull', '--plain-http', '--platform', 'linux/s390x', '--platform', 'linux/riscv64', multi),
  );
  await ok(ctr('images', 'export', '--platform', 'linux/s390x', at('one.tar'), multi));
  const exportAll = () => ctr('images', 'export', '--all-platforms', at('all.tar'), multi);
  assert.match((await exportAll()).stderr, /is not stored/);
  await ok(ctr('images', 'pull', '--plain-http', '--all-platforms', multi));
  await ok(exportAll());
  assert.match((await other('images', 'import', at('one.tar'))).stderr, /lacks blob/);
  await ok(other('images', 'import', '--platform', 'linux/s390x', at('one.tar')));
  await ok(other('images', 'import', '--all-platforms', at('all.tar')));
  assert.equal(await ok(other('content', 'ls', '-q')), await ok(ctr('content', 'ls', '-q')));
});
