import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  closeSync,
  ftruncateSync,
  mkdtempSync,
  openSync,
  readFileSync,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { test } from 'node:test';
import fc from 'fast-check';
import { readTar } from '../../core/images/layers/tar/reader.ts';
import { makeTar, sealHeader } from '../support/tar.ts';

async function parse(archive: Buffer, chunkSize = 700) {
  async function* chunks() {
    const reused = Buffer.alloc(chunkSize);
    for (let at = 0; at < archive.length; at += chunkSize)
      yield reused.subarray(0, archive.copy(reused, 0, at));
  }
  const entries = [];
  for await (const entry of readTar(chunks())) {
    const data = Buffer.alloc(Math.min(entry.size, 4 << 20));
    await entry.readData((piece, position) => position < data.length && piece.copy(data, position));
    entries.push({ ...entry, data });
  }
  return entries;
}

const folder = mkdtempSync(`${tmpdir()}/tar-`);
const longName = 'n'.repeat(200);
const fd = openSync(`${folder}/${longName}`, 'w');
for (let index = 1; index <= 30; index++) writeSync(fd, `extent ${index}`, index * 16384);
ftruncateSync(fd, 1 << 20);
closeSync(fd);
symlinkSync(longName, `${folder}/link`);

const forms = ['-Hgnu', '-Holdgnu', '--sparse-version=0.0', '--sparse-version=0.1', '--sparse-version=1.0'];
const archives = forms.map((form) => {
  const format = form.startsWith('-H') ? [form] : ['-Hposix', form];
  return execFileSync('tar', [
    '-cS',
    ...format,
    '--owner=:3000000',
    '--mtime=@-5',
    '-C',
    folder,
    longName,
    'link',
  ]);
});

forms.forEach((form, index) => {
  test(`sparse files, long names and wide numbers from tar ${form}`, async () => {
    const [file, link] = await parse(archives[index]);
    assert.deepEqual([file.name, file.sparse, file.uid, file.mtime], [longName, true, 3000000, -5]);
    assert.ok(file.data.equals(readFileSync(`${folder}/${longName}`)));
    assert.deepEqual([link.type, link.linkName], ['symlink', longName]);
  });
});

test('an archive may end after its last data, but not within it', async () => {
  const archive = makeTar([{ name: 'a', data: 'hello' }]);
  assert.equal((await parse(archive.subarray(0, 517)))[0].data.toString(), 'hello');
  await assert.rejects(parse(archive.subarray(0, 516)), /cut short/);
  await assert.rejects(parse(archive.subarray(0, 400)), /cut short/);
  assert.deepEqual(await parse(Buffer.alloc(0)), []);
});

test('any bytes in names, data and xattrs survive any chunking', async () => {
  const text = (min: number) =>
    fc
      .array(fc.integer({ min, max: 255 }), { maxLength: 700, size: 'max' })
      .map((codes) => String.fromCharCode(...codes));
  const files = fc.array(
    fc.tuple(
      text(1).map((name) => `${name}x`),
      text(0),
      text(0),
    ),
    { maxLength: 4 },
  );
  const property = fc.asyncProperty(files, fc.integer({ min: 1, max: 2000 }), async (wanted, chunkSize) => {
    const archive = makeTar(
      wanted.map(([name, data, value]) => ({ name, data, pax: { 'SCHILY.xattr.user.a': value } })),
    );
    const found = await parse(archive, chunkSize);
    assert.deepEqual(
      found.map(({ name, data, xattrs }) => [name, data.toString('latin1'), xattrs[0][1]]),
      wanted,
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a damaged archive is read or refused, and never crashes the reader', async () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('0179 \0\n=,xLKS5\xff', 'latin1')));
  const edits = fc.array(fc.tuple(fc.nat(2600), byte), { minLength: 1, maxLength: 12 });
  let refused = 0;
  const property = fc.asyncProperty(fc.nat(archives.length - 1), edits, async (which, changes) => {
    const archive = Buffer.from(archives[which]);
    for (const [at, value] of changes) archive[at] = value;
    // With right checksums the damage gets past the first check.
    for (let at = 0; at < 3072; at += 512) {
      if (archives[which].toString('latin1', at + 257, at + 262) === 'ustar')
        sealHeader(archive.subarray(at));
    }
    await parse(archive, 65536).catch((error) => {
      assert.equal(error.code, 'InvalidArgument', error.stack);
      refused++;
    });
  });
  await fc.assert(property, { seed: 2, numRuns: 1500 });
  assert.ok(refused > 100 && refused < 1500);
});
