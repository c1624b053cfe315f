import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { inspect } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { parsePlatform } from '../../core/images/platform.ts';
import { parseReference } from '../../core/images/reference.ts';
import { proxyFor } from '../../core/images/registry/proxy.ts';
import { openRepository } from '../../core/images/registry/repository.ts';
import { Uploader } from '../../core/images/registry/upload.ts';
import { front, imageService } from '../support/image-service.ts';
import { digestOf, layer } from '../support/images.ts';
import { ok, run } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { scratch, writeFile } from '../support/tools.ts';

const [registry, other] = await Promise.all([startRegistry(), startRegistry()]);
after(() => Promise.all([registry.stop(), other.stop()]));
const data = layer({ data: randomBytes(3_000_000) });
const app = await registry.push('app:1', { layers: [data] });
const own = process.arch === 'x64' ? 'amd64' : process.arch;
const oci = (name) => `application/vnd.oci.image.${name}`;
const manifests = [];
for (const architecture of ['mips', own]) {
  const { blob, diffId, mediaType } = layer({ architecture });
  const config = { os: 'linux', architecture, rootfs: { type: 'layers', diff_ids: [diffId] } };
  const manifest = await registry.pushManifest(`multi:${architecture}`, {
    schemaVersion: 2,
    mediaType: oci('manifest.v1+json'),
    config: await registry.pushBlob('multi', Buffer.from(JSON.stringify(config)), oci('config.v1+json')),
    layers: [await registry.pushBlob('multi', blob, mediaType)],
  });
  manifests.push({ ...manifest, platform: { os: 'linux', architecture } });
}
const index = await registry.pushManifest('multi', {
  schemaVersion: 2,
  mediaType: oci('index.v1+json'),
  manifests,
});
const multi = `${registry.host}/multi`;

/** skopeo checks every blob as it copies. */
async function digestAt(name) {
  const folder = scratch();
  const copy = ['--insecure-policy', 'copy', '--all', '--src-tls-verify=false'];
  await ok(run('skopeo', [...copy, `docker://${name}`, `dir:${folder}`]));
  return digestOf(readFileSync(join(folder, 'manifest.json')));
}

function relay({ request, response }, host = other.host) {
  const { method, headers } = request;
  const path = request.url.replace(/^http:\/\/[^/]+/, '');
  const onward = httpRequest(`http://${host}`, { method, headers, path }, (reply) =>
    reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
  );
  request.pipe(onward.on('error', () => response.destroy()));
}

test('a push uploads, then skips what is there, and mounts across repositories', async (t) => {
  const { images } = imageService(t);
  const { target, id } = await images.pull('n', app, { unpack: false });
  const outcomes = [];
  for (const to of ['a:1', 'a:2', 'b:1'].map((name) => `${other.host}/${name}`)) {
    const states = new Map();
    await images.push('n', id, { to, onProgress: ({ digest, state }) => states.set(digest, state) });
    outcomes.push(states.get(digestOf(data.blob)));
    assert.equal(await digestAt(to), target.digest);
  }
  assert.deepEqual(outcomes, ['uploaded', 'exists', 'mounted']);
  await assert.rejects(images.push('n', id.slice(7, 19)), /is an image id/);
  await assert.rejects(images.push('n', 'absent'), { code: 'NotFound' });
  await assert.rejects(images.push('n', app, { to: `${other.host}/a@${index.digest}` }), /push it to a tag/);
});

test('an upload outlasts a reset, a 503 and a token that expires', async (t) => {
  const { images } = imageService(t);
  const { target } = await images.pull('n', app, { unpack: false });
  const scopes = new Set();
  const asked = [];
  let token = 1;
  const realm = await front(t, other, ({ request, response }) => {
    scopes.add(
      `${new URL(request.url, 'http://x').searchParams.get('scope')} ${request.headers.authorization}`,
    );
    response.end(JSON.stringify({ token: `t${token}` }));
  });
  const faults = ['expire', 'busy', 'reset'];
  const host = await front(t, other, ({ request, response }) => {
    const fault =
      request.method === 'PUT' && request.url.includes(digestOf(data.blob).slice(7)) && faults.pop();
    if (fault === 'reset') return request.once('data', () => request.destroy());
    if (fault === 'busy') return response.writeHead(503).end();
    if (fault === 'expire') token++;
    if (request.headers.authorization === `Bearer t${token}`) return relay({ request, response });
    return response.writeHead(401, { 'www-authenticate': `Bearer realm="http://${realm}/"` }).end();
  });
  const auth = async (name) => asked.push(name) && { username: 'u', password: 'p' };
  await images.push('n', app, { to: `${host}/shaky`, auth });
  assert.deepEqual(
    [faults, asked, [...scopes]],
    [[], [host], [`repository:shaky:pull,push Basic ${btoa('u:p')}`]],
  );
  assert.equal(await digestAt(`${other.host}/shaky`), target.digest);
});

test('a push that lacks a blob says so, and names nothing in the registry', async (t) => {
  const { images, content } = imageService(t);
  const lost = layer({ lost: 'lost' });
  const name = await registry.push('lost', { layers: [lost] });
  await images.pull('n', name, { unpack: false });
  content.remove('n', [digestOf(lost.blob)]);
  await assert.rejects(images.push('n', name, { to: `${other.host}/lost` }), /pull its image again/);
  await assert.rejects(images.pull('n', `${other.host}/lost`), { code: 'NotFound' });
});

test('an index goes whole when its builds are at hand, and else as one build', async (t) => {
  const { images } = imageService(t);
  const push = async (to, platform?) => {
    const { reduced } = await images.push('n', multi, { to, platform });
    return [await digestAt(to), reduced];
  };
  await images.pull('n', multi);
  assert.deepEqual(await push(`${multi}:again`), [index.digest, false]);
  assert.deepEqual(await push(`${other.host}/part`), [manifests[1].digest, true]);
  await images.pull('n', multi, { allPlatforms: true });
  await images.collect();
  assert.deepEqual(await push(`${other.host}/whole`), [index.digest, false]);
  assert.deepEqual(await push(`${other.host}/mips`, parsePlatform('mips')), [manifests[0].digest, false]);
});

test('a pull takes the platform asked for, and a tag adds or moves a name', async (t) => {
  const { images } = imageService(t);
  const pull = (name, platform) => images.pull('n', name, { platform: parsePlatform(platform) });
  const foreign = await pull(multi, 'linux/mips');
  assert.equal(images.find('n', multi).config.architecture, 'mips');
  const native = await pull(multi, 'linux');
  assert.deepEqual([images.find('n', multi).config.architecture, native.target.digest], [own, index.digest]);
  for (const name of [multi, app])
    await assert.rejects(pull(name, 'linux/s390x'), /no build for linux\/s390x/);
  assert.throws(() => parsePlatform('linux//'), /not a platform/);
  for (const { id } of [foreign, native]) {
    assert.equal(images.tag('n', id, 'mine'), 'docker.io/library/mine:latest');
    assert.equal(images.find('n', 'mine').id, id);
  }
  assert.throws(() => images.tag('n', multi, `mine@${index.digest}`), /has a digest/);
});

test('a push goes to the first host in hosts.toml that may push', async (t) => {
  const { images, paths } = imageService(t);
  const { target } = await images.pull('n', app, { unpack: false });
  const file = join(paths.certsDir, registry.host, 'hosts.toml');
  const readOnly = 'capabilities = ["pull", "resolve"]\n';
  writeFile(file, `${readOnly}[host."http://${other.host}"]\n${readOnly}`);
  await assert.rejects(images.push('n', app), /no host for .* may push/);
  writeFile(file, `[host."http://${other.host}"]\ncapabilities = ["push"]`);
  await images.push('n', app);
  assert.equal(await digestAt(`${other.host}/app:1`), target.digest);
});

test('plain, gzip and zstd layers are pulled, and unpacked when first needed', async (t) => {
  const { images, snapshots } = imageService(t);
  const packs = {
    tar: (tar) => tar,
    'tar+zstd': (input) => execFileSync('zstd', { input }),
    'tar+gzip': undefined,
  };
  const layers = Object.entries(packs).map(([name, pack]) => {
    const made = layer({ [name]: name });
    return { ...made, blob: pack?.(gunzipSync(made.blob)) ?? made.blob, mediaType: oci(`layer.v1.${name}`) };
  });
  const image = await images.pull('n', await registry.push('packed', { layers }), {
    unpack: false,
    snapshotter: 'native',
  });
  const native = await snapshots.get('native');
  assert.deepEqual(await native.list('n'), []);
  const [{ source }] = await native.view('n', 'view', await images.unpack('n', image, 'native'));
  for (const name of Object.keys(packs)) assert.equal(readFileSync(join(source, name), 'utf8'), name);
});

test('a blob that is always cut is refused, and a sound registry then gives the right one', async (t) => {
  const { images, content } = imageService(t);
  const digest = digestOf(data.blob);
  const host = await front(t, registry, ({ request, response, pass }) =>
    request.url.includes(digest) ? response.end(Buffer.alloc(1000)) : pass(),
  );
  await assert.rejects(images.pull('n', `${host}/app:1`), /sent 1000 of the \d+ bytes/);
  assert.deepEqual([images.list('n'), content.info('n', digest)], [[], undefined]);
  await images.pull('n', app);
  assert.ok(content.read('n', digest).equals(data.blob));
});

for (const scheme of ['http', 'https']) {
  test(`pull and push go through an ${scheme} proxy, to plain and TLS registries`, async (t) => {
    const { images, paths } = imageService(t);
    const [cert, key] = ['cert', 'key'].map((name) => join(paths.prefix, name));
    const flags =
      'req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:tls.test';
    execFileSync('openssl', [...flags.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
    const tls = { cert: readFileSync(cert), key: readFileSync(key) };
    const leaked = [];
    const secure = await front(
      t,
      other,
      ({ request, response }) => {
        leaked.push(...Object.keys(request.headers).filter((name) => name.startsWith('proxy')));
        request.headers['x-forwarded-proto'] = 'https';
        relay({ request, response });
      },
      tls,
    );
    // Only this proxy knows the .test names, and it takes them all to loopback.
    const proxy = scheme === 'https' ? createTlsServer(tls) : createServer();
    const allowed = ({ headers }) => headers['proxy-authorization'] === `Basic ${btoa('u:s3cret@')}`;
    const seen = new Set();
    proxy.on('request', (request, response) => {
      seen.add(new URL(request.url).origin);
      allowed(request) ? relay({ request, response }, registry.host) : response.writeHead(407).end();
    });
    proxy.on('connect', (request, socket) => {
      seen.add(request.url);
      if (!allowed(request)) return socket.end('HTTP/1.1 407 No\r\n\r\n');
      const onward = connect(Number(secure.split(':')[1]), '127.0.0.1').on('error', () => socket.destroy());
      socket.on('error', () => onward.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
      return socket.pipe(onward).pipe(socket);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    const before = process.env;
    t.after(() => {
      process.env = before;
      proxy.close().closeAllConnections();
    });
    const use = (login) => {
      const address = `${scheme}://${login}@127.0.0.1:${(proxy.address() as AddressInfo).port}`;
      process.env = { PATH: before.PATH, HTTP_PROXY: address, https_proxy: address, SSL_CERT_FILE: cert };
    };
    const pull = () => images.pull('n', 'plain.test/app:1', { plainHttp: true, unpack: false });
    const push = (host = 'tls.test') => images.push('n', 'plain.test/app:1', { to: `${host}/via-${scheme}` });
    use('u:s3cret%40');
    const { target } = await pull();
    await push();
    assert.deepEqual([[...seen], leaked], [['http://plain.test', 'tls.test:443'], []]);
    await assert.rejects(push('misnamed.test'), /certificate check/);
    use('u:s3cret');
    for (const refused of [pull, push]) {
      await assert.rejects(
        refused,
        (error) => /407.*_PROXY/.test(String(error)) && !inspect(error).includes('s3cret'),
      );
    }
    process.env = before;
    assert.equal(await digestAt(`${other.host}/via-${scheme}`), target.digest);
  });
}

test('NO_PROXY takes domains, ports, addresses and ranges', () => {
  const direct = (host, NO_PROXY) =>
    !proxyFor(new URL(`https://${host}`), { HTTPS_PROXY: 'proxy.test:3128', NO_PROXY });
  for (const [list, exempt, proxied] of [
    ['', ['localhost:5000', '127.0.0.2', '[::1]'], ['a.test']],
    ['*', ['a.test'], []],
    ['x.test, A.test', ['a.test', 'b.a.test:5000'], ['ba.test']],
    ['.a.test,*.b.test', ['x.a.test', 'x.b.test'], ['a.test', 'b.test']],
    ['a.test:443', ['a.test'], ['a.test:5000']],
    ['192.0.2.0/25,2001:db8::/32,1.2.3.4/99', ['192.0.2.1', '[2001:db8::1]'], ['192.0.2.200', 'a.test']],
    ['192.0.2.1,[2001:db8::1]:443', ['192.0.2.1:5000', '[2001:db8::1]'], ['192.0.2.2', '[2001:db8::1]:5000']],
  ] as const) {
    assert.deepEqual(
      [...exempt, ...proxied].filter((host) => direct(host, list)),
      exempt,
    );
  }
  const url = new URL('https://a.test');
  assert.equal(proxyFor(url, { HTTP_PROXY: 'proxy.test' }), undefined);
  assert.throws(
    () => proxyFor(url, { HTTPS_PROXY: 'socks5://u:s3cret@p' }),
    (error) => /HTTPS_PROXY must be/.test(String(error)) && !inspect(error).includes('s3cret'),
  );
});

test('a manifest with a subject is listed under its tag once, unless the registry lists it itself', async (t) => {
  const { images } = imageService(t);
  const config = await registry.pushBlob(
    'notes',
    Buffer.from('{"rootfs":{"type":"layers"}}'),
    oci('config.v1+json'),
  );
  const listed = async (repository) => {
    const url = `http://${other.host}/v2/${repository}/manifests/${index.digest.replace(':', '-')}`;
    return (await (await fetch(url, { headers: { accept: index.mediaType } })).json()).manifests;
  };
  const expected = [];
  for (const name of ['a', 'b']) {
    const [mediaType, annotations] = [oci('manifest.v1+json'), { name }];
    const note = { schemaVersion: 2, mediaType, config, layers: [], subject: index, annotations };
    expected.push({
      ...(await registry.pushManifest(`notes:${name}`, note)),
      artifactType: config.mediaType,
      annotations,
    });
    await images.pull('n', `${registry.host}/notes:${name}`);
  }
  for (const name of ['a', 'b', 'a'])
    await images.push('n', `${registry.host}/notes:${name}`, { to: `${other.host}/notes:${name}` });
  assert.deepEqual(await listed('notes'), expected);
  const modern = await front(t, other, (exchange) => {
    exchange.response.setHeader('oci-subject', index.digest);
    relay(exchange);
  });
  await images.push('n', `${registry.host}/notes:a`, { to: `${modern}/modern` });
  assert.equal(await listed('modern'), undefined);
});

test('an upload names an algorithm that is not SHA-256, and is cancelled when it fails', async (t) => {
  t.mock.method(AbortSignal, 'timeout', () => t.signal);
  const seen = [];
  const host = await front(t, other, ({ request, response }) => {
    seen.push(`${request.method} ${request.url.replace(/sha512(:|%3A)\w+/, 'D')}`);
    response.writeHead({ HEAD: 404, POST: 202 }[request.method] ?? 400, { location: '/upload' }).end();
  });
  const repository = await openRepository({ reference: parseReference(`${host}/a`), certsDir: scratch() });
  t.after(() => repository.close());
  const descriptor = { digest: `sha512:${'a'.repeat(128)}`, size: 1 };
  const upload = {
    descriptor,
    path: () => writeFile(join(scratch(), 'blob'), 'x'),
    sources: [],
    onOffset() {},
  };
  await assert.rejects(new Uploader(repository.pushSession(), t.signal).putBlob(upload), /answered 400/);
  assert.deepEqual(seen.slice(1), [
    'POST /v2/a/blobs/uploads/?digest-algorithm=sha512',
    'PUT /upload?digest=D',
    'DELETE /upload',
  ]);
});
