import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Store } from '../../core/store/store.ts';
import { scratch } from '../support/tools.ts';

test('a deferred change joins the next commit that succeeds, ahead of its own changes', async () => {
  const store = new Store(scratch());
  const table = store.table('notes');
  store.defer(() => {
    table.put('n', 'a', 'deferred');
    table.put('n', 'b', 'deferred');
  });
  assert.throws(() => store.commit(() => assert.fail('refused')), /refused/);
  assert.equal(table.get('n', 'a'), undefined);
  store.commit(() => table.put('n', 'b', 'newer'));
  store.flush();
  assert.deepEqual([table.get('n', 'a'), table.get('n', 'b')], ['deferred', 'newer']);

  store.defer(() => table.remove('n', 'a'));
  store.flush();
  assert.equal(table.get('n', 'a'), undefined);
  await store.close();
});
