import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatQuantity, parseQuantity } from '../../core/base/quantity.ts';

const ONE = 10n ** 9n;

test('quantities parse exactly', () => {
  for (const [text, billionths] of [
    ['250m', ONE / 4n],
    ['1.5Gi', 3n * 2n ** 29n * ONE],
    ['+.5', ONE / 2n],
    ['2.', 2n * ONE],
    ['1E', 10n ** 18n * ONE],
    ['1E3', 1000n * ONE],
    ['12e-3', 12_000_000n],
    ['0.1n', 1n],
    ['-0.1n', -1n],
    ['9Ei', (2n ** 63n - 1n) * ONE],
    [0.1, ONE / 10n],
    [1e-7, 100n],
  ] as const) {
    assert.equal(parseQuantity(text), billionths, String(text));
  }
});

test('what is not a quantity is refused', () => {
  for (const text of [
    '',
    '.',
    'Gi',
    '1K',
    '1GB',
    '1 Gi',
    '1\n',
    '1e',
    '1e3k',
    '1e9999',
    '9'.repeat(200),
    NaN,
  ]) {
    assert.throws(() => parseQuantity(text), {
      code: 'InvalidArgument',
      message: /^.* is not a quantity: .*$/,
    });
  }
});

test('quantities print canonically', () => {
  assert.equal(formatQuantity(parseQuantity('1.5'), 'decimal'), '1500m');
  assert.equal(formatQuantity(parseQuantity('1.5Gi'), 'binary'), '1536Mi');
  assert.equal(formatQuantity(parseQuantity('1000'), 'binary'), '1k');
  assert.equal(formatQuantity(parseQuantity('2k'), 'binary'), '2000');
  assert.equal(formatQuantity(0n, 'binary'), '0');
});

test('a printed quantity parses to itself', () => {
  const amounts = fc.bigInt(-(10n ** 6n), 10n ** 6n);
  const units = fc.constantFrom(1n, 1000n, ONE, ONE * 1024n, ONE * 10n ** 9n, ONE * 2n ** 40n);
  const formats = fc.constantFrom('decimal' as const, 'binary' as const);
  fc.assert(
    fc.property(amounts, units, formats, (amount, unit, format) => {
      assert.equal(parseQuantity(formatQuantity(amount * unit, format)), amount * unit);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
