import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { statusError } from '../../core/images/registry/failures.ts';
import { endpointsFor } from '../../core/images/registry/hosts.ts';
import { front, imageService } from '../support/image-service.ts';
import { digestOf, layer } from '../support/images.ts';
import { freePort, startRegistry } from '../support/registry.ts';
import { scratch, writeFile } from '../support/tools.ts';

const registry = await startRegistry();
after(registry.stop);
const data = layer({ data: randomBytes(200_000) });
const dataDigest = digestOf(data.blob);
await registry.push('app:latest', { layers: [data] });
const wantsLayer = (request) => request.url.includes(dataDigest);
const basic = `Basic ${btoa('user:pass')}`;
const auth = { username: 'user', password: 'pass' };

function sendHalf(response, then) {
  response.writeHead(200, { 'content-length': data.blob.length }).write(data.blob.subarray(0, 100_000), then);
}

test('a missing tag and a closed port fail at once, and say what to do', async (t) => {
  const { images } = imageService(t);
  let requests = 0;
  const host = await front(t, registry, ({ pass }) => ++requests && pass());
  await assert.rejects(images.pull('n', `${host}/app:nope`), { code: 'NotFound', message: /check the name/ });
  assert.equal(requests, 1);
  await assert.rejects(images.pull('n', `127.0.0.1:${await freePort()}/app`), /refused the connection/);
});

test('a server that wants HTTPS is not taken for something other than a registry', () => {
  const body = 'Client sent an HTTP request to an HTTPS server.';
  assert.match(statusError('a.example', { status: 400, body }).message, /wants HTTPS/);
});

test('passing failures are retried', async (t) => {
  const faults = [429, 503];
  const host = await front(t, registry, ({ response, pass }) =>
    faults.length > 0 ? response.writeHead(faults.pop()).end() : pass(),
  );
  assert.deepEqual((await imageService(t).images.pull('n', `${host}/app`)).repoTags, [`${host}/app:latest`]);
});

for (const mode of ['honours', 'ignores', 'refuses']) {
  test(`a cut download resumes from a registry that ${mode} Range`, async (t) => {
    const { images, content } = imageService(t);
    const ranges = [];
    const host = await front(t, registry, ({ request, response, pass }) => {
      if (!wantsLayer(request)) return pass();
      const { range } = request.headers;
      if (ranges.push(range) === 1) return response.end(data.blob.subarray(0, 100_000));
      if (!range || mode === 'ignores') return pass();
      if (mode === 'refuses') return response.writeHead(416).end();
      return response.writeHead(206, { 'content-range': 'bytes 100000-' }).end(data.blob.subarray(100_000));
    });
    await images.pull('n', `${host}/app`);
    assert.equal(ranges[1], 'bytes=100000-');
    assert.ok(content.read('n', dataDigest).equals(data.blob));
  });
}

test('a dropped connection is retried', async (t) => {
  let drops = 0;
  const host = await front(t, registry, ({ request, response, pass }) =>
    wantsLayer(request) && drops++ === 0 ? sendHalf(response, () => response.destroy()) : pass(),
  );
  await imageService(t).images.pull('n', `${host}/app`);
  assert.equal(drops, 2);
});

test('a corrupt blob is refused, and a later pull trusts nothing that was left', async (t) => {
  const { images, content } = imageService(t);
  let wrong;
  const host = await front(t, registry, ({ request, response, pass }) =>
    wantsLayer(request) ? response.end(wrong) : pass(),
  );
  for (wrong of [randomBytes(data.blob.length), randomBytes(data.blob.length + 1)]) {
    await assert.rejects(images.pull('n', `${host}/app`), { code: 'DataLoss', message: /corrupt blob/ });
    await images.collect();
    assert.deepEqual([images.list('n'), content.list('n'), content.ingests('n')], [[], [], []]);
  }
  const stale = await content.writer('n', `pull-${dataDigest}`);
  await stale.write(randomBytes(500));
  await stale.close();
  await images.pull('n', `${registry.host}/app`);
  assert.ok(content.read('n', dataDigest).equals(data.blob));
});

test('bad manifests are refused with the cause', async (t) => {
  const { images } = imageService(t);
  let body;
  const host = await front(t, registry, ({ response }) => response.end(body));
  const config = { mediaType: 'application/vnd.cncf.helm.config.v1+json', digest: dataDigest, size: 1 };
  for (const [given, cause] of [
    [' '.repeat(5_000_000), /over the limit/],
    ['<html>', /the manifest/],
    ['{"schemaVersion":1}', /schema 1/],
    [JSON.stringify({ config }), /not a container image/],
    [JSON.stringify({ config: { ...config, digest: 'sha256:../x' } }), /config.digest must be/],
  ]) {
    body = given;
    await assert.rejects(images.pull('n', `${host}/app`), cause);
  }
  await assert.rejects(images.pull('n', `${host}/app@${dataDigest}`), { code: 'DataLoss' });
});

test('concurrent pulls share a download, and one takes over when the other is cancelled', async (t) => {
  const { images } = imageService(t);
  const cancel = new AbortController();
  let downloads = 0;
  let others;
  const host = await front(t, registry, ({ request, response, pass }) => {
    if (!wantsLayer(request) || ++downloads > 1) return pass();
    const onProgress = ({ kind }) => kind === 'layer' && setImmediate(() => cancel.abort());
    return sendHalf(response, () => {
      others = Promise.all(
        ['a', 'a', 'b'].map((namespace) => images.pull(namespace, `${host}/app`, { onProgress })),
      );
    });
  });
  await assert.rejects(images.pull('a', `${host}/app`, { signal: cancel.signal }), { code: 'Canceled' });
  assert.equal(new Set((await others).map(({ id }) => id)).size, 1);
  assert.equal(downloads, 2);
});

test('basic auth, whose credentials do not follow a redirect to another origin', async (t) => {
  const { images } = imageService(t);
  const seen = [];
  const storage = await front(
    t,
    registry,
    ({ request, pass }) => seen.push(request.headers.authorization) && pass(),
  );
  const host = await front(t, registry, ({ request, response }) => {
    const allowed = request.headers.authorization === basic;
    const headers = { 'www-authenticate': 'Basic realm="r"', location: `http://${storage}${request.url}` };
    response.writeHead(allowed ? 307 : 401, headers).end();
  });
  await assert.rejects(images.pull('n', `${host}/app`), { code: 'Unauthenticated', message: /credentials/ });
  await images.pull('n', `${host}/app`, { auth });
  assert.deepEqual(seen, [undefined, undefined, undefined]);
});

test('token auth: anonymous, by password, by identity token and by registry token', async (t) => {
  const { images } = imageService(t);
  const logins = [];
  const realm = await front(t, registry, async ({ request, response }) => {
    const fields = new URLSearchParams((await text(request)) || request.url.split('?')[1]);
    const proof = fields.get('refresh_token') ?? request.headers.authorization;
    logins.push([fields.get('service'), fields.get('scope'), proof]);
    response.end('{"access_token":"granted"}');
  });
  const challenge = `Bearer realm="http://${realm}/token",service="a, b",scope="repository:app:pull"`;
  const host = await front(t, registry, ({ request, response, pass }) =>
    request.headers.authorization === 'Bearer granted'
      ? pass()
      : response.writeHead(401, { 'www-authenticate': challenge }).end(),
  );
  for (const given of [undefined, auth, { identityToken: 'refresh' }, { registryToken: 'granted' }]) {
    await images.pull('n', `${host}/app`, { auth: given });
  }
  assert.deepEqual(
    logins,
    [undefined, basic, 'refresh'].map((proof) => ['a, b', 'repository:app:pull', proof]),
  );
  await assert.rejects(images.pull('n', `${host}/app`, { auth: { registryToken: 'x' } }), {
    code: 'Unauthenticated',
  });
});

test('mirrors are tried in order, within their capabilities', async (t) => {
  const { images, paths } = imageService(t);
  const seen = [];
  const mirror = await front(t, registry, ({ request, pass }) => {
    seen.push(`${request.url.replace(/sha256:\w+/, 'D')} ${request.headers['x-team']}`);
    request.url = request.url.replace('/cache', '/v2');
    return pass();
  });
  const origin = `127.0.0.1:${await freePort()}`;
  const settings = `server = "http://${registry.host}"
    [host."http://127.0.0.1:${await freePort()}"]
    [host."http://${mirror}/cache"]
    capabilities = ["pull"]
    override_path = true
    header = { X-Team = "blue" }`;
  writeFile(join(paths.certsDir, origin, 'hosts.toml'), settings);
  await images.pull('n', `${origin}/app`);
  assert.deepEqual(seen, Array(2).fill(`/cache/app/blobs/D?ns=${encodeURIComponent(origin)} blue`));
});

test('TLS: an unknown authority is refused; ca, client and skip_verify apply', async (t) => {
  const { images, paths } = imageService(t);
  const [cert, key] = ['cert', 'key'].map((name) => join(paths.prefix, name));
  const flags = 'req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...flags.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const tls = { cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(cert) };
  const clients = [];
  const note = ({ request, pass }) => clients.push(request.socket.authorized) && pass();
  const host = await front(t, registry, note, { ...tls, requestCert: true, rejectUnauthorized: false });
  await assert.rejects(images.pull('n', `${host}/app`), /certificate check.*set `ca`/);
  for (const settings of ['skip_verify = true', `ca = "${cert}"\nclient = [["${cert}", "${key}"]]`]) {
    writeFile(join(paths.certsDir, host, 'hosts.toml'), settings);
    await images.pull('n', `${host}/app`);
  }
  assert.deepEqual([clients[0], clients.at(-1)], [false, true]);
});

test('hosts.toml: defaults, _default, encodings and mistakes', async () => {
  const certsDir = scratch();
  const urls = async (host) => (await endpointsFor(certsDir, host)).map(({ url }) => url.href);
  assert.deepEqual(await urls('docker.io'), ['https://registry-1.docker.io/v2']);
  assert.deepEqual(await urls('127.example.com'), ['https://127.example.com/v2']);
  assert.deepEqual(await urls('localhost:5000'), ['http://localhost:5000/v2']);
  const file = join(certsDir, '_default/hosts.toml');
  writeFile(file, Buffer.from('\ufeff[host."mirror.example"]\r\n', 'utf16le'));
  assert.deepEqual(await urls('a.example'), ['https://mirror.example/v2', 'https://a.example/v2']);
  for (const [settings, cause] of [
    ['skip_verfy = true', /hosts.toml: skip_verfy is not a known field/],
    ['ca = "absent.pem"', /hosts.toml: .*absent.pem/],
    ['server = "ftp://a"', /hosts.toml: .*scheme/],
    ['header = { a = "b\\nc" }', /hosts.toml: .*header/],
  ]) {
    writeFile(file, settings);
    await assert.rejects(urls('a.example'), { code: 'InvalidArgument', message: cause });
  }
});
