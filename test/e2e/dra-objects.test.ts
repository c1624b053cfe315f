import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { checkout, fixture, ok, scratch } from '../support/index.ts';

const device = (name, ...paths) => ({
  name,
  containerEdits: { deviceNodes: paths.map((path) => ({ path })) },
});
const devices = [
  device('0', '/dev/null'),
  device('GPU-a', '/dev/null'),
  device('1', '/dev/zero'),
  device('all', '/dev/null', '/dev/zero'),
];
const { daemon } = await fixture({
  files: { 'etc/cdi/gpu.json': JSON.stringify({ cdiVersion: '0.6.0', kind: 'vendor.com/gpu', devices }) },
});
const [, NAMESPACE, STATUS] = [
  ...readFileSync(join(checkout, 'plugins/dra/OBJECTS.md'), 'utf8').matchAll(/```yaml\n(.*?)```/gs),
].map(([, text]) => text);
const davit = (line) => daemon.davit(line.split(' '));
const path = join(scratch(), 'objects.yaml');

function withFile(line, text) {
  writeFileSync(path, text);
  return daemon.davit([...line.split(' '), '-f', path]);
}

const slice = (name, driver) => `---
apiVersion: resource.k8s.io/v1
kind: ResourceSlice
metadata: { name: ${name} }
spec: { driver: ${driver}, allNodes: true, pool: { name: ${name}, resourceSliceCount: 1 }, devices: [{ name: ${name} }] }
`;

test('a CDI spec is a class and a slice, less its aliases', async () => {
  assert.match(
    await ok(davit('get deviceclasses,resourceslices -o wide')),
    /gpu.vendor.com +- +CDI vendor.com\/gpu/,
  );
  const described = await ok(davit('describe resourceslices'));
  assert.equal(described.match(/not allocated/g).length, 2);
  assert.match(described, /gpu-a-\w+: not offered: it overlaps gpu.vendor.com\/cdi.davit.dev\/0/);
  assert.match(described, /all: not offered/);
  assert.match((await davit('delete deviceclass gpu.vendor.com')).stderr, /host's CDI specs/);
});

test('a quota shows its use, and what get prints can be applied', async () => {
  const claim = `---
apiVersion: resource.k8s.io/v1beta1
kind: ResourceClaim
metadata: { name: c, namespace: ops }
spec: { devices: { requests: [{ name: r, deviceClassName: gpu.vendor.com, adminAccess: true }] } }`;
  await ok(withFile('apply', NAMESPACE + claim));
  assert.match(await ok(davit('get quota -n ops')), /k8s.io: 1\/4, .*devices: 1\/2/);
  assert.match(await ok(davit('get resourceclaims -A')), /ops +c +pending/);
  const printed = await ok(davit('get ns,quota,resourceclaims,deviceclasses,resourceslices -n ops -o yaml'));
  assert.equal((await ok(withFile('apply', printed))).match(/unchanged/g).length, 5);
  const old =
    '{ apiVersion: resource.k8s.io/v1alpha2, kind: ResourceClass, metadata: { name: g }, driverName: d }';
  assert.match((await withFile('apply', old)).stderr, /withdrew.*DeviceClass/);
});

test("a driver publishes all or nothing, and never over another's", async () => {
  assert.match(
    await ok(withFile('dra publish --driver a.com', slice('a', 'a.com'))),
    /resourceslice\/a created/,
  );
  for (const second of [slice('a', 'b.com'), slice('c', 'a.com')]) {
    const { stderr } = await withFile('dra publish --driver b.com', slice('b', 'b.com') + second);
    assert.match(stderr, /belongs to the driver a.com, not to b.com/);
  }
  assert.match((await davit('get resourceslice b')).stderr, /not found/);
  assert.match((await withFile('dra status --driver net.example.com', STATUS)).stderr, /link: no such claim/);
  assert.match((await davit('dra publish --driver a.com -f absent')).stderr, /absent: no such file$/m);
  assert.match(await ok(davit('dra unpublish --driver a.com a')), /deleted/);
});
