import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseFilter } from '../../core/api/containerd/filter-syntax.ts';
import { compileFilters } from '../../core/api/containerd/filters.ts';
import { labelAt, updatedLabels } from '../../core/api/containerd/labels.ts';

const SEEDED = { seed: 7, numRuns: 500 };
const INVALID = { code: 'InvalidArgument' };
const FIELDS = { name: 'web/a:1', 'labels.example.com/team': 'é, b', 'labels.n': '1.5' };
const passes = (...filters) => compileFilters(filters)((path) => labelAt(FIELDS, path));

test('selectors', () => {
  const holding = [
    '',
    'name',
    'name==web/a:1',
    'name!=x, labels.n==1.5',
    'absent!=x',
    'absent~=^$',
    'labels."example.com/team"=="\\xc3\\251,\\u0020b"',
    'name~=/^web\\/[a,b]/',
    'name~=|b/a|',
    'name~=(?i)^WEB[[:punct:]]',
  ];
  for (const filter of holding) assert.equal(passes(filter), true, filter);
  for (const filter of ['absent', 'constructor', 'name==web', 'absent==""', 'absent!=""', 'name,labels.n==2'])
    assert.equal(passes(filter), false, filter);
});

test('any one filter is enough, and none lets everything through', () => {
  assert.deepEqual([passes('absent', 'name'), passes('absent', 'other'), passes()], [true, false, true]);
});

test('a malformed filter is refused with its place', () => {
  const malformed = [
    'a=b',
    'a==',
    'a===b',
    'a,',
    'a.',
    ',',
    'a=="b',
    'a==/b/',
    'a==b c',
    'a=="\\q"',
    'a~=(',
    'a=="\\U00110000"',
  ];
  for (const filter of malformed) assert.throws(() => passes(filter), INVALID, filter);
  assert.throws(() => passes('name=x'), /filter "name=x": expected ==, !=, ~= or a comma at character 5/);
});

test('limits, and a pattern that backtracking would never finish', () => {
  assert.throws(() => passes('a'.repeat(65_537)), /over 65536 characters/);
  assert.throws(() => passes(`a~=${'b'.repeat(600)}`, `a~=${'b'.repeat(600)}`), /over 1024 characters/);
  assert.throws(() => passes('a~=((b{1000}){1000}){1000}'), INVALID);
  assert.equal(
    compileFilters(['a~=^(b+)+$'])(() => `${'b'.repeat(4000)}!`),
    false,
  );
});

test('any selectors survive being written and parsed', () => {
  const text = fc.string({
    unit: fc.oneof(fc.constantFrom(...'"\\/|,.=\n '), fc.string({ unit: 'binary', maxLength: 1 })),
  });
  const comparison = fc.record({ operator: fc.constantFrom('==', '!=', '~='), value: text });
  const selector = fc.record(
    { path: fc.array(text, { minLength: 1 }), test: comparison },
    { requiredKeys: ['path'] },
  );
  const written = ({ path, test }) =>
    path.map((field) => JSON.stringify(field)).join('.') +
    (test ? test.operator + JSON.stringify(test.value) : '');
  const survives = fc.property(fc.array(selector), (selectors) => {
    assert.deepEqual(parseFilter(selectors.map(written).join(',')), structuredClone(selectors));
  });
  fc.assert(survives, SEEDED);
});

test('any text is either compiled or refused in one line', () => {
  const soup = fc.string({ unit: fc.constantFrom('a', '==', '~=', ...'!"/|\\,.( \n\0x7') });
  const isHandled = fc.property(soup, (filter) => {
    try {
      return typeof passes(filter) === 'boolean';
    } catch (error) {
      return error.code === 'InvalidArgument' && !error.message.includes('\n');
    }
  });
  fc.assert(isHandled, SEEDED);
});

test('a field mask chooses the labels to change', () => {
  const update = (paths, others) => updatedLabels({ a: '1', b: '2' }, { a: '', 'c.d': '3' }, paths, others);
  assert.deepEqual(update([]), { 'c.d': '3' });
  assert.deepEqual(update(['labels']), { 'c.d': '3' });
  assert.deepEqual(update(['labels.a', 'labels.c.d', 'labels.toString']), { b: '2', 'c.d': '3' });
  assert.deepEqual(update(['target'], ['target']), { a: '1', b: '2' });
  assert.throws(() => update(['target']), /"target" cannot be updated/);
  assert.throws(() => updatedLabels({}, { a: 'x'.repeat(4096) }), /exceed 4096 bytes/);
});
