import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { chunksOf } from '../../plugins/continuity/chunks.ts';
import { decodeManifest, encodeManifest } from '../../plugins/continuity/format.ts';

const resource = (path, fields = {}) => ({
  ...{ paths: [path], kind: 'directory', permissions: 0o755, uid: 0, gid: 0, size: 0 },
  ...{ digests: [], target: '', major: 0, minor: 0, xattrs: new Map(), ...fields },
});
const roundTrip = (resources) => decodeManifest(Buffer.from(encodeManifest(resources)), 'm');

test('any name, mode, owner and size survives the format', () => {
  const name = fc.uint8Array({ min: 48, minLength: 1 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
  const fields = fc.record({ permissions: fc.nat(0o7777), uid: fc.nat(), size: fc.maxSafeNat() });
  const survives = (name, fields) => {
    const digests = [`sha256:${'0'.repeat(64)}`];
    const xattrs = new Map([[name, Buffer.alloc(0)]]);
    const resources = [resource(`/${name}`, { kind: 'file', digests, xattrs, ...fields })];
    assert.deepEqual(roundTrip(resources), resources);
  };
  fc.assert(fc.property(name, fields, survives), { seed: 1 });
});

test('a manifest that is no tree is refused', () => {
  for (const path of ['/../x', 'x', '/', '/a/', '/a//b', '/a/./b', '/a\0'])
    assert.throws(() => roundTrip([resource(path)]), /m is not a valid manifest: .*absolute and clean/);
  const link = resource('/a', { kind: 'symlink', target: 'elsewhere' });
  assert.throws(() => roundTrip([link, resource('/a/b')]), /parent of \/a\/b is not listed as a directory/);
  assert.throws(() => roundTrip([link, resource('/a')]), /listed twice/);
  assert.throws(() => roundTrip([resource('/a', { kind: 'file' })]), /needs digests/);
  assert.throws(() => decodeManifest(Buffer.from('{"a": 1}'), 'm'), /other than resources/);
  assert.throws(() => decodeManifest(Buffer.from([10, 9, 10]), 'm'), /not a valid manifest/);
});

test('cuts follow the content, not the offset or the blocks', async () => {
  const cut = async (...blocks) => {
    const chunks = [];
    for await (const chunk of chunksOf(blocks)) chunks.push(chunk);
    assert.ok(Buffer.concat(chunks).equals(Buffer.concat(blocks)));
    return chunks.map((chunk) => createHash('sha256').update(chunk).digest('hex'));
  };
  const data = createHash('shake128', { outputLength: 4 << 20 }).digest();
  const before = await cut(data);
  assert.ok(before.length > 30);
  assert.deepEqual(await cut(data.subarray(0, 300_001), data.subarray(300_001)), before);
  const after = await cut(Buffer.from('inserted'), data);
  assert.equal(after.filter((chunk) => !before.includes(chunk)).length, 1);
  assert.equal((await cut(Buffer.alloc(1 << 20))).length, 4);
});
