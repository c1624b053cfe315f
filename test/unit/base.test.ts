import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { Broadcast } from '../../core/base/broadcast.ts';
import { parseJsonDocument, parseToml, parseYaml, parseYamlDocuments } from '../../core/base/documents.ts';
import { parseJson, stringifyJson } from '../../core/base/json.ts';
import { withRollback } from '../../core/base/rollback.ts';
import { decodeText } from '../../core/base/text.ts';
import { resolveInRoot } from '../../core/linux/resolve-in-root.ts';
import { Store } from '../../core/store/store.ts';
import { scratch, writeFile } from '../support/index.ts';

test('JSON keeps 64-bit integers exact and strings as they are', () => {
  const large = fc.bigInt({ min: 2n ** 53n, max: 2n ** 64n - 1n });
  const value = fc.tuple(
    large,
    large.map(String),
    fc.string(),
    fc.integer(),
    fc.double({ min: 0.1, max: 0.9, noNaN: true }),
  );
  fc.assert(
    fc.property(value, (sample) => assert.deepEqual(parseJson(stringifyJson(sample)), sample)),
    { seed: 1 },
  );
});

test('text reads the same in every encoding that people save it in', () => {
  const saved = 'a: é\r\nb: 2\r\n';
  const wide = (text) => Buffer.from(text, 'utf16le');
  for (const text of [saved, `\ufeff${saved}`]) {
    for (const bytes of [Buffer.from(text), wide(text), wide(text).swap16()])
      assert.equal(decodeText(bytes, 'f'), 'a: é\nb: 2\n');
  }
  assert.throws(() => decodeText(Buffer.from(saved, 'latin1'), 'f.yaml'), /f\.yaml: not valid utf-8/);
});

test('deep nesting is refused in every format', async () => {
  for (const depth of [65, 20_000]) {
    const nested = '['.repeat(depth) + ']'.repeat(depth);
    assert.throws(() => parseJsonDocument(nested, 'f'), /f: nested more than 64/);
    await assert.rejects(parseYaml(nested, 'f'), /f: nested more than 64/);
    await assert.rejects(parseToml(`a = ${nested}`, 'f'), /nested/);
  }
});

test('YAML gives every document, and refuses several where one is expected', async () => {
  const text = '---\na: 18446744073709551615\n---\n# none\n---\nb: 1\n';
  assert.deepEqual(await parseYamlDocuments(text, 'f'), [{ a: 2n ** 64n - 1n }, { b: 1 }]);
  await assert.rejects(parseYaml(text, 'f'), /holds 2 YAML documents/);
});

test('a rollback undoes in reverse, past a failing undo, and keeps the cause', async () => {
  const seen = [];
  const steps = async (undo) => {
    undo('first', () => seen.push('first'));
    undo('second', () => assert.fail());
    undo('third', () => seen.push('third'));
    throw new Error('cause');
  };
  await assert.rejects(withRollback({ error: (_, message) => seen.push(message) }, steps), /cause/);
  assert.deepEqual(seen, ['third', 'rollback could not second', 'first']);
});

test('a stalled subscriber is cut off and the others miss nothing', async () => {
  const events = new Broadcast();
  const { signal } = new AbortController();
  const [stalled, reading] = [1, 2].map(() => events.subscribe(signal, (event) => event));
  for (let event = 0; event < 5000; event++) {
    events.publish(event);
    assert.equal((await reading.next()).value, event);
  }
  await assert.rejects(stalled.next(), { code: 'ResourceExhausted' });
});

test('the store keeps namespaces apart, and a failed commit changes nothing', async () => {
  const store = new Store(scratch());
  const table = store.table('things');
  store.commit(() =>
    ['a', 'a.b', 'a0'].map((namespace) => table.put(namespace, 'x/y', { namespace, big: 2n ** 63n })),
  );
  assert.throws(() =>
    store.commit(() => {
      table.remove('a', 'x/y');
      table.put('a', 'k'.repeat(2000), {});
    }),
  );
  assert.deepEqual(
    [...table.entries('a')],
    [{ namespace: 'a', key: 'x/y', value: { namespace: 'a', big: 2n ** 63n } }],
  );
  await store.close();
});

test('no link leads out of a root', () => {
  const root = scratch();
  const inside = writeFile(join(root, 'real/passwd'), '');
  mkdirSync(join(root, 'links'));
  for (const [name, target] of Object.entries({
    up: '../../../real',
    absolute: '/real',
    loop: 'loop',
    host: '/etc',
  })) {
    symlinkSync(target, join(root, 'links', name));
  }
  const found = ['up', 'absolute', 'loop', 'host'].map((name) =>
    resolveInRoot(root, `/links/${name}/passwd`),
  );
  assert.deepEqual(found, [inside, inside, undefined, undefined]);
});

test('the store refuses a name that lmdb would mangle, and has none too long to remove', async () => {
  const store = new Store(scratch());
  const table = store.table('things');
  assert.throws(() => store.commit(() => table.put('a', `${'k'.repeat(70)}\x01`, {})), /control character/);
  store.commit(() => table.remove('a', 'k'.repeat(3000)));
  assert.deepEqual([...table.entries()], []);
  await store.close();
});
