import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { ContentStore } from '../../core/content/content.ts';
import { digestOf } from '../../core/content/digest.ts';
import { Store } from '../../core/store/store.ts';
import { scratch } from '../support/tools.ts';

const paths = resolvePaths(scratch());
const store = new Store(paths.dataDir);
const content = new ContentStore({ store, paths });

function sample(size = 100, algorithm = 'sha256') {
  const bytes = randomBytes(size);
  return { bytes, id: { digest: digestOf(bytes, algorithm), size } };
}

test('an ingest is locked by ref, and resumes after a restart', async () => {
  const { bytes, id } = sample(3_000_000);
  const first = await content.writer('a', '../any ref', id);
  await assert.rejects(content.writer('a', '../any ref'), { code: 'Unavailable' });
  await first.write(bytes.subarray(0, 2_000_000));
  await first.close();
  const restarted = new ContentStore({ store, paths });
  await restarted.prune();
  assert.deepEqual(
    restarted.ingests('a').map(({ ref, offset }) => [ref, offset]),
    [['../any ref', 2_000_000]],
  );
  const second = await restarted.writer('a', '../any ref', id);
  await second.write(bytes.subarray(second.offset));
  assert.deepEqual((await second.commit({ labels: { k: 'v' } })).labels, { k: 'v' });
  assert.ok(readFileSync(content.path('a', id.digest)).equals(bytes));
  assert.deepEqual(content.ingests('a'), []);
});

test('a corrupt, cut or overlong blob is refused and leaves nothing', async () => {
  const { bytes, id } = sample();
  for (const wrong of [randomBytes(100), bytes.subarray(1)]) {
    const writer = await content.writer('b', 'ref', id);
    assert.equal(writer.offset, 0);
    await writer.write(wrong);
    await assert.rejects(writer.write(bytes), { code: 'FailedPrecondition' });
    await assert.rejects(writer.commit(), { code: 'FailedPrecondition' });
  }
  assert.equal(content.adopt('b', id), false);
  assert.deepEqual([content.list('b'), content.ingests('b')], [[], []]);
});

test('the digest may be given at commit, in any SHA-2 size', async () => {
  const { bytes, id } = sample(100, 'sha512');
  const writer = await content.writer('c', 'ref');
  await writer.write(bytes);
  assert.equal((await writer.commit(id)).digest, id.digest);
  assert.throws(() => content.path('c', 'sha256:../x'), { code: 'InvalidArgument' });
});

test('namespaces share the file and keep their own records', async () => {
  const id = await content.put('d', sample().bytes);
  assert.throws(() => content.path('e', id.digest), { code: 'NotFound' });
  assert.ok(content.adopt('e', id));
  content.label('d', id.digest, { k: 'v' });
  assert.deepEqual(content.info('e', id.digest).labels, {});
  const path = content.path('d', id.digest);
  for (const [namespace, remains] of [
    ['d', true],
    ['e', false],
  ]) {
    content.remove(namespace, [id.digest]);
    await content.prune();
    assert.equal(existsSync(path), remains);
  }
});

test('a blob damaged on disk is reported and can be stored again', async () => {
  const { bytes, id } = sample();
  await content.put('f', bytes);
  writeFileSync(content.path('f', id.digest), randomBytes(100));
  assert.throws(() => content.read('f', id.digest), { code: 'DataLoss' });
  await content.put('f', bytes);
  assert.deepEqual(content.read('f', id.digest), bytes);
});
