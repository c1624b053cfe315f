import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { terminalSizes } from '../../core/api/streaming/sizes.ts';
import { Control, controlFrame, dataFrame, FrameReader } from '../../core/api/streaming/spdy/frames.ts';
import { words } from '../../core/api/streaming/spdy/headers.ts';
import { TOKEN_LIFE_MS, TOKEN_LIMIT, Tokens } from '../../core/api/streaming/tokens.ts';
import { headerBlock, streamOpener } from '../support/spdy.ts';

const seed = 20261219;
const parse = (bytes) => [...new FrameReader().read(bytes)];
const streams = fc.array(
  fc.record({
    headers: fc.dictionary(
      fc.stringMatching(/^[a-z]{1,9}$/),
      fc.oneof(fc.string(), fc.constant('content-type'.repeat(200))),
      { maxKeys: 5, noNullPrototype: true },
    ),
    data: fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes)),
  }),
  { minLength: 1, maxLength: 30, size: 'max' },
);

async function conversation(sent) {
  const open = streamOpener();
  const frames = [];
  for (const [index, { headers, data }] of sent.entries()) {
    frames.push(await open(index * 2 + 1, headerBlock(headers)), dataFrame(index * 2 + 1, data, true));
  }
  return Buffer.concat(frames);
}

test('SPDY frames read the same however they are split', async () => {
  const property = fc.asyncProperty(streams, fc.integer({ min: 1, max: 200 }), async (sent, step) => {
    const bytes = await conversation(sent);
    const reader = new FrameReader();
    const received = [];
    let ends = 0;
    for (let offset = 0; offset < bytes.length; offset += step) {
      for (const frame of reader.read(bytes.subarray(offset, offset + step))) {
        const index = (frame.id - 1) / 2;
        if (frame.kind === 'open')
          received[index] = { headers: Object.fromEntries(frame.headers), data: Buffer.alloc(0) };
        if (frame.kind !== 'data') continue;
        received[index].data = Buffer.concat([received[index].data, frame.data]);
        ends += Number(frame.last);
      }
    }
    assert.deepEqual(
      received,
      sent.map((stream) => ({ ...stream })),
    );
    assert.equal(ends, sent.length);
  });
  await fc.assert(property, { seed, numRuns: 100 });
});

test('damaged SPDY is read or refused as malformed, and nothing else', async () => {
  const samples = await Promise.all(fc.sample(streams, { seed, numRuns: 10 }).map(conversation));
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 });
  let refused = 0;
  const property = fc.property(fc.constantFrom(...samples), damage, (sample, changes) => {
    const bytes = Buffer.from(sample);
    for (const [place, value] of changes) bytes[place % bytes.length] = value;
    try {
      parse(bytes);
    } catch (error) {
      assert.match(error.message, /^malformed SPDY: /);
      refused++;
    }
  });
  fc.assert(property, { seed, numRuns: 3000 });
  assert.ok(refused > 300, `only ${refused} were refused`);
});

test('SPDY past its limits is refused', async () => {
  const opening = (block) => streamOpener()(1, block);
  const cases = [
    [words(0x80030001, 16385), /over 16384 bytes/],
    [words(0x80020001, 10), /version is not 3/],
    [controlFrame(Control.reset, words(1)), /cut short/],
    [await opening(headerBlock({ big: 'x'.repeat(4_000_000) })), /does not inflate/],
    [await opening(words(101)), /more than 100 headers/],
    [await opening(words(1, 0xffffffff)), /cut short/],
  ];
  for (const [bytes, message] of cases) assert.throws(() => parse(bytes), message);
});

test('terminal sizes survive splitting and junk', async () => {
  const pieces = [
    '{"Width":80,"He',
    'ight":24}\n{"Width":-1,"Height":2}null}',
    'x'.repeat(9999),
    '{"width":1,"height":2}',
  ];
  const sizes = await Readable.from(
    terminalSizes(Readable.from(pieces.map((text) => Buffer.from(text)))),
  ).toArray();
  assert.deepEqual(sizes, [
    { columns: 80, rows: 24 },
    { columns: 1, rows: 2 },
  ]);
});

test('tokens work once, expire, and are bounded', (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const tokens = new Tokens();
  const [first, second, third] = Array.from({ length: TOKEN_LIMIT }, (_, index) => tokens.issue(index));
  assert.throws(() => tokens.issue(0), { code: 'ResourceExhausted' });
  assert.deepEqual([tokens.redeem(first), tokens.redeem(first)], [0, undefined]);
  t.mock.timers.tick(TOKEN_LIFE_MS - 1);
  assert.equal(tokens.redeem(second), 1);
  t.mock.timers.tick(1);
  assert.equal(tokens.redeem(third), undefined);
  for (let count = 0; count < TOKEN_LIMIT; count++) tokens.issue(count);
});
