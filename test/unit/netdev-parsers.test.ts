import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { stringify } from 'yaml';
import { ipFromBytes, ipToBytes } from '../../plugins/netdev/address.ts';
import * as codec from '../../plugins/netdev/codec.ts';
import { annotatedRequests } from '../../plugins/netdev/requests.ts';

const KEY = 'netdevices.nri.containerd.io';
const runs = { seed: 5, numRuns: 300 };
const bytes = (limits = {}) => fc.uint8Array({ maxLength: 70, ...limits }).map((each) => Buffer.from(each));
const parse = (text) => annotatedRequests({ [KEY]: text });

test('messages and attributes survive encoding', () => {
  const attributes = fc.array(fc.tuple(fc.nat(0x3fff), bytes()));
  const message = fc.record({
    type: fc.nat(0xffff),
    flags: fc.nat(0xffff),
    sequence: fc.nat(),
    body: bytes(),
  });
  const property = fc.property(attributes, fc.array(message), (list, messages) => {
    assert.deepEqual(codec.decodeAttributes(codec.encodeAttributes(list)), list);
    const decoded = codec.decodeMessages(Buffer.concat(messages.map(codec.encodeMessage)));
    assert.deepEqual(
      decoded,
      messages.map((each) => ({ ...each })),
    );
  });
  fc.assert(property, runs);
  assert.equal(codec.encodeAttributes([[3, Buffer.from('lo\0')]]).toString('hex'), '070003006c6f0000');
});

test('a message that is cut short is refused', () => {
  const property = fc.property(bytes(), fc.nat(), (body, cut) => {
    const whole = codec.encodeMessage({ type: 16, flags: 0, sequence: 1, body });
    assert.throws(() => codec.decodeMessages(whole.subarray(0, 1 + (cut % (15 + body.length)))), /malformed/);
  });
  fc.assert(property, runs);
  assert.throws(() => codec.decodeAttributes(Buffer.alloc(8)), /malformed/);
});

test('addresses survive encoding', () => {
  const property = fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), (ip) => {
    const encoded = ipToBytes(ip);
    assert.equal(encoded.length, ip.includes(':') ? 16 : 4);
    assert.deepEqual(ipToBytes(ipFromBytes(encoded)), encoded);
  });
  fc.assert(property, runs);
  assert.equal(ipToBytes('1::ffff:1.2.3.4').toString('hex'), '00010000000000000000ffff01020304');
});

test('every field of a valid list is kept, as YAML or JSON', async () => {
  const entry = fc.record({
    name: fc.stringMatching(/^[a-z0-9][a-z0-9_.-]{0,13}$/),
    address: fc.oneof(fc.ipV4(), fc.ipV6()),
    prefix: fc.integer({ min: 1, max: 32 }),
    mtu: fc.integer({ min: 68, max: 9000 }),
  });
  const lists = fc.uniqueArray(entry, { selector: ({ name }) => name, maxLength: 4 });
  const property = fc.asyncProperty(lists, fc.boolean(), async (list, asJson) => {
    const written = list.map((each) => ({ ...each, new_name: `n${each.name}` }));
    const requests = await parse(asJson ? JSON.stringify(written) : stringify(written));
    assert.deepEqual(
      requests.map(({ name, newName, mtu, addresses }) => [name, newName, mtu, addresses]),
      written.map((e) => [e.name, e.new_name, e.mtu, [{ ip: e.address, prefix: e.prefix }]]),
    );
  });
  await fc.assert(property, runs);
});

test('any other text is refused in one line that names the key', async () => {
  const field = fc.constantFrom('name', 'new_name', 'address', 'prefix', 'mtu');
  const entries = fc.array(fc.dictionary(field, fc.jsonValue({ maxDepth: 1 })));
  const texts = fc.oneof(
    fc.string(),
    fc.json(),
    entries.map((each) => JSON.stringify(each)),
  );
  const property = fc.asyncProperty(texts, async (text) => {
    await parse(text).catch(({ code, message }) => {
      assert.equal(code, 'InvalidArgument');
      assert.match(message, /^annotation netdevices\.nri\.containerd\.io[^\n]+$/);
    });
  });
  await fc.assert(property, runs);
});

test('each mistake gets its cause', async () => {
  const causes = {
    'name: a': /must be a list/,
    '[{name: a, newname: b}]': /entry 1.*newname/,
    '[{name: a}, {name: a}]': /entry 2: a is listed twice/,
    '[{name: a}, {name: b, new_name: a}]': /two links would be named a/,
    '[{name: sixteen-letters-x}]': /not a link name/,
    '[{name: a, address: 1.2.3}]': /not IPv4 or IPv6/,
    '[{name: a, address: 1.2.3.4/33}]': /at most 32/,
    '[{name: a, address: 1.2.3.4/8, prefix: 9}]': /contradicts/,
    '[{name: a, prefix: 8}]': /needs an address/,
    ['#'.repeat(70000)]: /larger than/,
  };
  for (const [text, cause] of Object.entries(causes)) await assert.rejects(parse(text), cause);
  await assert.rejects(annotatedRequests({ [`${KEY}/container.a`]: '[]' }), /whole pod/);
});

test('all three spellings count, and a repeated list counts once', async () => {
  const requests = await annotatedRequests({
    [KEY]: '[{name: a}]',
    'netdevice.noderesource.dev/pod': '\ufeff- name: b\r\n',
    'netdevices.noderesource.dev': '[{name: a}]',
  });
  assert.deepEqual(
    requests.map(({ newName }) => newName),
    ['a', 'b'],
  );
});
