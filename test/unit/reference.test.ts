import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatReference, parseReference, tryParseReference } from '../../core/images/reference.ts';

const digest = `sha256:${'a'.repeat(64)}`;
const seeded = { seed: 1, numRuns: 500 };

test('names are completed as Docker completes them', () => {
  for (const [given, complete] of [
    ['alpine', 'docker.io/library/alpine:latest'],
    ['team/app:1.0', 'docker.io/team/app:1.0'],
    ['index.docker.io/alpine', 'docker.io/library/alpine:latest'],
    ['localhost/app', 'localhost/app:latest'],
    ['localhost:5000', 'docker.io/library/localhost:5000'],
    ['Registry/app', 'Registry/app:latest'],
    ['[::1]:5000/a/b__c', '[::1]:5000/a/b__c:latest'],
    [`example.com:1/app:v1@${digest}`, `example.com:1/app@${digest}`],
  ]) {
    assert.equal(formatReference(parseReference(given)), complete);
  }
});

test('a bad name is refused with its cause', () => {
  for (const [given, cause] of [
    ['', /empty/],
    ['https://example.com/app', /scheme/],
    ['team/App', /lower case/],
    ['app:', /a tag is/],
    ['app\n', /a-z and 0-9/],
    ['example.com/../app', /a-z and 0-9/],
    ['../app', /HOST:PORT/],
    ['example.com:99999/app', /HOST:PORT/],
    ['app@sha256:12', /a digest is/],
    [digest, /image id/],
    ['a'.repeat(300), /over 255/],
  ]) {
    assert.throws(() => parseReference(given), { code: 'InvalidArgument', message: cause });
  }
});

test('a complete name parses to its parts', () => {
  const references = fc.record({
    host: fc.stringMatching(/^[a-w]{1,8}\.[a-w]{2,4}(:[1-9][0-9]{0,3})?$/),
    path: fc.stringMatching(/^[a-z0-9]{1,8}([/._-][a-z0-9]{1,8}){0,4}$/),
    tag: fc.stringMatching(/^\w[\w.-]{0,20}$/),
  });
  const check = (parts) =>
    assert.deepEqual(parseReference(formatReference(parts)), { ...parts, digest: undefined });
  fc.assert(fc.property(references, check), seeded);
});

test('any text is refused in one line, or completes to a stable name that stays inside a URL path', () => {
  const pieces = fc.constantFrom(
    'a',
    'b0',
    'Z',
    '.',
    '/',
    ':',
    '@',
    '-',
    '_',
    '\n',
    '%',
    '?',
    'docker.io',
    digest,
  );
  const check = (parts) => {
    const text = parts.join('');
    const reference = tryParseReference(text);
    if (!reference) return assert.throws(() => parseReference(text), { message: /^[^\n]+$/ });
    const name = formatReference(reference);
    assert.equal(formatReference(parseReference(name)), name);
    assert.equal(new URL(`https://${reference.host}/${reference.path}`).pathname, `/${reference.path}`);
  };
  fc.assert(fc.property(fc.array(pieces, { maxLength: 7 }), check), { ...seeded, numRuns: 5000 });
});
