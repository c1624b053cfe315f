// Damaged input for the parsers whose own tests give them only sound input. DAVIT_FUZZ_SCALE multiplies the runs.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { parseAllDocuments } from 'yaml';
import { parseYamlDocuments } from '../../core/base/documents.ts';
import { parseChallenges } from '../../core/images/registry/auth.ts';
import { Multiplexer } from '../../core/ttrpc/mux.ts';
import { serveTtrpc } from '../../core/ttrpc/server.ts';
import { implement } from '../../core/ttrpc/service.ts';
import * as nri from '../../proto/gen/nri.ts';
import { dockerSave, importInto, ociLayout } from '../support/archives.ts';
import { imageService } from '../support/image-service.ts';
import { makeTar } from '../support/tar.ts';
import { choppedPair, Echo, echoHandlers } from '../support/wire.ts';

const seeded = (runs) => ({ seed: 9, numRuns: runs * Number(process.env.DAVIT_FUZZ_SCALE ?? 1) });
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** The bytes with a few changed, and perhaps cut short. */
const damaged = (sound) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { maxLength: 4 }),
      fc.option(fc.nat(sound.length), { freq: 2, nil: undefined }),
    )
    .map(([changes, end]) => {
      const bytes = Buffer.from(sound);
      for (const [at, value] of changes) bytes[at] = value;
      return bytes.subarray(0, end);
    });

function assertRefusal(error) {
  assert.equal(error.name, 'DavitError', error.stack);
  assert.ok(!['Unknown', 'Internal'].includes(error.code), error.stack);
  assert.doesNotMatch(error.message, /\n/);
}

function frame(first, second, payload, headerBytes) {
  const header = Buffer.alloc(headerBytes);
  header.writeUInt32BE(first);
  header.writeUInt32BE(second, 4);
  return Buffer.concat([header, payload]);
}

test('a damaged protobuf message is refused, or reads as one that survives encoding', () => {
  const sound = nri.Container.encode({
    id: 'é',
    args: ['a', 'b'],
    labels: { a: 'b' },
    mounts: [{ destination: '/a', options: ['ro'] }],
    rlimits: [{ type: 'nofile', hard: 2n ** 64n - 1n }],
    linux: { resources: { cpu: { quota: { value: -1n } } } },
  });
  const property = fc.property(fc.oneof(damaged(sound), fc.uint8Array()), (bytes) => {
    let message;
    try {
      message = nri.Container.decode(bytes);
    } catch (error) {
      return assert.ok(!(error instanceof TypeError), error.stack);
    }
    assert.deepEqual(nri.Container.decode(nri.Container.encode(message)), message);
  });
  fc.assert(property, seeded(2000));
});

test('the multiplexer gives each stream its own bytes, up to a frame that is too large', () => {
  const frames = fc.array(fc.tuple(fc.nat(3), fc.uint8Array()));
  const property = fc.asyncProperty(sizes, frames, fc.uint8Array(), async (chunking, sent, garbage) => {
    const [near, far] = choppedPair(chunking);
    const mux = new Multiplexer(near);
    const received = [1, 2].map(async (id) => {
      const [stream, pieces] = [mux.open(id), []];
      await once(
        stream.on('data', (piece) => pieces.push(piece)),
        'close',
      );
      return Buffer.concat(pieces);
    });
    for (const [id, payload] of sent) far.write(frame(id, payload.length, payload, 8));
    far.write(frame(1, 2 ** 31, garbage, 8));
    const expected = [1, 2].map((id) =>
      Buffer.concat(sent.filter(([to]) => to === id).map(([, bytes]) => bytes)),
    );
    assert.deepEqual(await Promise.all(received), expected);
  });
  return fc.assert(property, seeded(100));
});

test('a ttrpc server answers damaged requests in whole frames, and ends with its peer', () => {
  const field = (tag, text) => Buffer.concat([Buffer.from([tag, text.length]), Buffer.from(text)]);
  const request = Buffer.concat([field(0x0a, Echo.name), field(0x12, 'One'), field(0x1a, '\n\x01x')]);
  const calls = [1, 3, 5].map((id) => frame(request.length, id, request, 10).fill(1, 8, 9));
  let answers = 0;
  const property = fc.asyncProperty(sizes, damaged(Buffer.concat(calls)), async (chunking, bytes) => {
    const [near, far] = choppedPair(chunking);
    serveTtrpc(near, [implement(Echo, echoHandlers)]);
    const pieces = [];
    far.on('data', (piece) => pieces.push(piece)).write(bytes);
    await new Promise(setImmediate);
    far.destroy();
    if (!near.destroyed) await once(near, 'close');
    const replies = Buffer.concat(pieces);
    let at = 0;
    for (; at < replies.length; answers++) at += 10 + replies.readUInt32BE(at);
    assert.equal(at, replies.length);
  });
  return fc.assert(property, seeded(300)).then(() => assert.ok(answers > 0));
});

/** The JSON text with its `n`th value, at any depth, replaced. */
function withValue(json, n, value) {
  let count = 0;
  JSON.parse(json, (_key, item) => ++count && item);
  let left = n % count;
  return JSON.stringify(JSON.parse(json, (_key, item) => (left-- === 0 ? value : item)));
}

test('a damaged image archive is imported, or refused in one line with no name given', async (t) => {
  const { images } = imageService(t);
  const odd = fc.constantFrom(null, -1, 2 ** 53, '', '../x', 'a\nb', [], [null], {}, { toString: 1 }, true);
  const edited = fc
    .tuple(fc.constantFrom(ociLayout, dockerSave), fc.nat(3), fc.nat(100), odd)
    .map(([make, which, n, value]) => {
      let turn = 0;
      return makeTar(make((json) => (turn++ === which ? withValue(json, n, value) : json)));
    });
  const sound = makeTar(ociLayout());
  const outcomes = new Set();
  const property = fc.asyncProperty(
    fc.oneof(edited, edited, damaged(sound), damaged(gzipSync(sound))),
    async (tar) => {
      const before = images.names.list('n');
      const imported = await importInto(images, tar).catch(assertRefusal);
      outcomes.add(Boolean(imported));
      if (!imported) assert.deepEqual(images.names.list('n'), before);
      images.list('n');
    },
  );
  await fc.assert(property, { ...seeded(60), endOnFailure: true });
  assert.equal(outcomes.size, 2);
});

test('any parameters of a WWW-Authenticate challenge are read back', () => {
  const parameters = fc.dictionary(fc.constantFrom('realm', 'service', 'scope', 'error'), fc.string());
  const property = fc.property(parameters, fc.constantFrom(',', ' , '), (given, comma) => {
    const written = Object.entries(given).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
    const schemes = parseChallenges(`Basic realm="other"${comma}Bearer ${written.join(comma)}`);
    assert.deepEqual([...schemes.get('bearer')], Object.entries(given));
  });
  fc.assert(property, seeded(300));
});

test('YAML is refused in one line, exactly when the library alone refuses it', () => {
  const pieces = fc.constantFrom(
    'a',
    'b: ',
    'a: ',
    '- ',
    '\n',
    '  ',
    '[',
    ']',
    '{',
    '}',
    ', ',
    '"',
    '#',
    '|',
    '---\n',
  );
  const property = fc.asyncProperty(fc.array(pieces, { maxLength: 12 }), async (parts) => {
    const text = parts.join('');
    const read = await parseYamlDocuments(text, 'f').catch(assertRefusal);
    assert.equal(
      read === undefined,
      parseAllDocuments(text).some(({ errors }) => errors.length > 0),
    );
  });
  return fc.assert(property, seeded(200));
});
