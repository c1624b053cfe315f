// What the OCI image specification and HTTP allow, and common tools seldom send.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { OCI_MANIFEST } from '../../core/images/oci.ts';
import { delayAskedIn } from '../../core/images/registry/failures.ts';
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
