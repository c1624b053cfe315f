// What the OCI image specification and HTTP allow, and common tools seldom send.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { mediaTypeOf, parseIndex } from '../../core/images/documents.ts';
import { OCI_INDEX, OCI_MANIFEST } from '../../core/images/oci.ts';
import { chooseManifest, parsePlatform } from '../../core/images/platform.ts';
import { delayAskedIn, statusError } from '../../core/images/registry/failures.ts';
import { endpointsFor } from '../../core/images/registry/hosts.ts';
import { addBlob, dockerSave, importInto, ociLayout } from '../support/archives.ts';
import { front, imageService } from '../support/image-service.ts';
import { makeTar } from '../support/tar.ts';
import { scratch, writeFile } from '../support/tools.ts';

test('a layout may list an artifact, an attestation and an unknown type beside its image', async (t) => {
  const { images } = imageService(t);
  const entries = ociLayout();
  const index = JSON.parse(entries.pop().data);
  const manifest = (configType) => {
    const config = addBlob(entries, configType, '{}');
    const layers = [addBlob(entries, 'text/plain', 'words')];
    return addBlob(entries, OCI_MANIFEST, JSON.stringify({ schemaVersion: 2, config, layers }));
  };
  const others = [
    manifest('application/vnd.oci.empty.v1+json'),
    {
      ...manifest('application/vnd.oci.image.config.v1+json'),
      platform: { os: 'unknown', architecture: 'unknown' },
    },
  ];
  index.manifests.push(...others, addBlob(entries, 'application/xml', '<a/>'));
  const names = await importInto(
    images,
    makeTar([...entries, { name: 'index.json', data: JSON.stringify(index) }]),
  );
  assert.deepEqual(names, ['a.example/app:one', ...others.map(({ digest }) => `a.example/app@${digest}`)]);
  assert.deepEqual(
    images.list('n').map(({ repoTags }) => repoTags),
    [['a.example/app:one']],
  );
});

test('a platform that is not text is refused by name', async (t) => {
  const entries = ociLayout((json) => json.replace('"variant":""}', '"variant":{"toString":1}}'));
  await assert.rejects(importInto(imageService(t).images, makeTar(entries)), /manifests\[0\].platform must/);
});

test('an absolute link leads to the root of the archive', async (t) => {
  assert.deepEqual(await importInto(imageService(t).images, makeTar(dockerSave())), [
    'docker.io/library/app:1',
  ]);
});

test('Retry-After is seconds or a date', (t) => {
  t.mock.method(Date, 'now', () => 0);
  const given = ['7', new Date(3000).toUTCString(), 'soon', undefined];
  assert.deepEqual(
    given.map((each) => delayAskedIn(each)),
    [7000, 3000, 0, 0],
  );
});

test('a registry is told not to compress what it sends', async (t) => {
  let accepted;
  const host = await front(t, undefined, ({ request, response }) => {
    accepted = request.headers['accept-encoding'];
    response.writeHead(404).end();
  });
  await assert.rejects(imageService(t).images.pull('n', `${host}/app`), { code: 'NotFound' });
  assert.equal(accepted, 'identity');
});

test('a certificate saved as UTF-16 is read', async () => {
  const folder = scratch();
  writeFile(join(folder, 'a.example/ca.crt'), Buffer.from('\ufeff-----BEGIN\r\n', 'utf16le'));
  const [{ tls }] = await endpointsFor(folder, 'a.example');
  assert.deepEqual(tls.ca.map(String), ['-----BEGIN\n']);
});

const entry = (digit, fields = {}) => ({
  mediaType: OCI_MANIFEST,
  digest: `sha256:${digit.repeat(64)}`,
  size: 1,
  ...fields,
});

test('an entry in an unknown algorithm is passed over, but a broken digest is refused', () => {
  const parse = (digest) =>
    parseIndex(Buffer.from(JSON.stringify({ manifests: [entry('a', { digest }), entry('b')] })), 'index');
  assert.deepEqual(parse(`blake3:${'a'.repeat(64)}`).manifests, [entry('b')]);
  assert.throws(() => parse('sha256:abc'), /manifests\[0\].digest/);
});

test('a variant is a minimum, and an image goes before an artifact', () => {
  for (const [wanted, offered] of [
    ['amd64/v3', 'amd64'],
    ['arm/v6', 'arm/v5'],
    ['arm64', 'arm/v8'],
    ['ppc64le', 'ppc64le/power8'],
    ['riscv64', 'riscv64/rva20u64'],
  ]) {
    const platform = parsePlatform(`linux/${offered}`);
    const entries = [entry('a', { platform, artifactType: 'text/spdx' }), entry('b', { platform })];
    assert.equal(chooseManifest(entries, parsePlatform(`linux/${wanted}`)), entries[1]);
  }
});

test('a manifest that is sent as an index is refused', () => {
  const bytes = Buffer.from(JSON.stringify({ mediaType: OCI_MANIFEST }));
  assert.throws(() => mediaTypeOf(bytes, OCI_INDEX), /its mediaType contradicts/);
  assert.equal(mediaTypeOf(bytes, 'text/plain'), OCI_MANIFEST);
});

test("a registry's error with no message is shown by its code", () => {
  const body = '{"errors":[{"code":"NAME_UNKNOWN"}]}';
  assert.match(statusError('a.example', { status: 404, body }).message, /404 \(NAME_UNKNOWN\)/);
});
