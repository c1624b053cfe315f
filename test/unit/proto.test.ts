import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import * as cri from '../../proto/gen/cri.ts';
import * as nri from '../../proto/gen/nri.ts';
import { exportName, lowerCamel } from '../../proto/generator/emit.ts';
import { generateFolder, PROTO_FOLDER } from '../../proto/generator/folder.ts';
import { seal } from '../../proto/runtime.ts';

const whole = (min, max) => fc.bigInt({ min, max });
const [int32, uint32] = [fc.integer(), fc.nat(2 ** 32 - 1)];
const [int64, uint64] = [whole(-(2n ** 63n), 2n ** 63n - 1n), whole(0n, 2n ** 64n - 1n)];
const SCALARS = {
  ...{ int32, sint32: int32, sfixed32: int32, uint32, fixed32: uint32 },
  ...{ int64, sint64: int64, sfixed64: int64, uint64, fixed64: uint64 },
  float: fc.float(),
  double: fc.double(),
  bool: fc.boolean(),
  string: fc.string({ unit: 'binary', maxLength: 6 }),
  bytes: fc.uint8Array({ maxLength: 6 }),
};

const SAMPLE = `syntax = "proto3"; package sample;
import "google/protobuf/timestamp.proto"; import "deep/other.proto";
message Scalars { ${Object.keys(SCALARS)
  .map((type, index) => `${type} one_${type} = ${index + 1}; repeated ${type} many_${type} = ${index + 100};`)
  .join(' ')}
  message Inner { enum Kind { A = 0; B = -1; } Kind kind = 1; }
  map<int64, Inner> by_long = 200; map<bool, bytes> by_flag = 201; optional int32 maybe = 536870911;
}
message Shapes {
  oneof choice { string text = 1; Shapes next = 2; }
  repeated int32 loose = 3 [packed = false]; repeated int32 tight = 4;
  google.protobuf.Timestamp at = 5; other.Shapes other = 6;
}
service Painter { rpc PaintAll(stream Shapes) returns (other.Shapes); }`;

const folder = mkdtempSync(join(tmpdir(), 'proto-'));
after(() => rmSync(folder, { recursive: true }));
mkdirSync(join(folder, 'deep'));
writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
writeFileSync(join(folder, 'sample.proto'), SAMPLE);
writeFileSync(
  join(folder, 'deep/other.proto'),
  'syntax = "proto3"; package other; message Shapes { int32 n = 1; }',
);
generateFolder(folder);
const sample = await import(join(folder, 'gen/sample.ts'));

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const parse = (text) => protobuf.parse(text, { keepCase: true }).root;

function arbitrary(type) {
  const fields = type.fieldsArray.map((field) => {
    const { resolvedType } = field.resolve();
    let value = SCALARS[field.type];
    if (resolvedType)
      value = resolvedType.values
        ? fc.constantFrom(...Object.values(resolvedType.values))
        : arbitrary(resolvedType);
    if (field.repeated) value = fc.array(value, { maxLength: 2 });
    if (field.map) value = fc.dictionary(SCALARS[field.keyType].map(String), value, { maxKeys: 2 });
    return [lowerCamel(field.name), value];
  });
  return fc.record(Object.fromEntries(fields), { requiredKeys: [] });
}

/** A value of ours in the form that reflection takes. */
function reflected(type, value) {
  const result = {};
  for (const field of type.fieldsArray) {
    const given = value[lowerCamel(field.name)];
    const convert = (item) => {
      if (field.resolvedType?.fields) return reflected(field.resolvedType, item);
      return typeof item === 'bigint' ? String(item) : item;
    };
    if (given === undefined) continue;
    if (!field.map) result[field.name] = field.repeated ? given.map(convert) : convert(given);
    else
      result[field.name] = Object.fromEntries(
        Object.entries(given).map(([key, item]) => [key, convert(item)]),
      );
  }
  return result;
}

function agreesWithReflection(type, codec, numRuns) {
  const property = fc.property(arbitrary(type), (value) => {
    const expected = codec.create(value);
    const ours = codec.encode(value);
    assert.deepEqual(codec.decode(ours), expected);
    assert.deepEqual(codec.decode(type.encode(type.fromObject(reflected(type, value))).finish()), expected);
    assert.deepEqual(codec.decode(type.encode(type.decode(ours)).finish()), expected);
  });
  fc.assert(property, { seed: 1, numRuns });
}

test('every scalar type agrees with protobufjs reflection', () =>
  agreesWithReflection(parse(SAMPLE.split('message Shapes')[0]).lookupType('Scalars'), sample.Scalars, 200));

for (const [file, name, codecs] of [
  ['nri', 'nri.pkg.api.v1alpha1', nri],
  ['cri', 'runtime.v1', cri],
]) {
  test(`every ${file} message agrees with protobufjs reflection`, () => {
    const root = parse(readFileSync(join(PROTO_FOLDER, `${file}.proto`), 'utf8'));
    const types = root.lookup(name).nestedArray.filter((item) => item.fields);
    assert.ok(types.length > 50);
    for (const type of types) agreesWithReflection(type, codecs[exportName(type)], 5);
  });
}

test('an unlimited rlimit stays exact', () => {
  const bytes = hex('10 ffffffffffffffffff01');
  assert.equal(nri.POSIXRlimit.decode(bytes).hard, 2n ** 64n - 1n);
  assert.deepEqual(nri.POSIXRlimit.encode({ hard: 2n ** 64n - 1n }), bytes);
});

test('a __proto__ key is data', () => {
  const { labels } = nri.Container.decode(
    nri.Container.encode(nri.Container.create({ labels: { ['__proto__']: 'x' } })),
  );
  assert.deepEqual(Object.entries(labels), [['__proto__', 'x']]);
});

test('oneofs, packing, imports and unknown fields follow the wire rules', () => {
  const { Shapes, PainterService } = sample;
  assert.deepEqual(Shapes.encode({ text: '', loose: [1, 2], tight: [1, 2] }), hex('0a00 1801 1802 22020102'));
  assert.deepEqual(Shapes.decode(hex('1200 0a0161 1a020102 2003 7801 7a0100 2a020801 2a021002 32020807')), {
    text: 'a',
    loose: [1, 2],
    tight: [3],
    at: { seconds: 1n, nanos: 2 },
    other: { n: 7 },
  });
  const { name, clientStream, serverStream, response } = PainterService.methods.paintAll;
  assert.deepEqual(
    [name, clientStream, serverStream, response.typeName],
    ['PaintAll', true, false, 'other.Shapes'],
  );
});

test('malformed input throws', () => {
  for (const bytes of [
    '0a05 61',
    '00',
    '18',
    '1880',
    '1202 0a05 6161616161',
    '1201 18 01',
    '2201 80 01',
    '7b',
    '7c',
    '7f',
    '7d00',
  ]) {
    assert.throws(() => sample.Shapes.decode(hex(bytes)), undefined, bytes);
  }
  let nested = {};
  for (let depth = 0; depth < 100; depth++) nested = { next: nested };
  const deep = sample.Shapes.encode(nested);
  assert.throws(() => sample.Shapes.decode(deep), /nested/);
});

test('a bundle keeps only the messages it uses', () => {
  const contents = "export { VersionRequest } from './gen/cri.ts'";
  const stdin = { contents, resolveDir: PROTO_FOLDER };
  const [{ text }] = buildSync({
    stdin,
    bundle: true,
    format: 'esm',
    packages: 'external',
    write: false,
  }).outputFiles;
  assert.deepEqual(text.match(/runtime\.v1\.\w+/g), ['runtime.v1.VersionRequest']);
});

test('a sealed message encodes as any other, and copies share it', () => {
  const mounts = [{ destination: '/a', options: ['ro'] }, {}, { source: 'x'.repeat(100_000) }];
  const container = nri.Container.create({ id: 'c', mounts, linux: { resources: { cpu: { cpus: '0' } } } });
  const edited = { ...container, env: ['A=1'] };
  const expected = [container, edited].map(nri.Container.encode);
  for (const part of [...container.mounts, container.linux, container.linux.resources]) seal(part);
  assert.deepEqual([container, edited].map(nri.Container.encode), expected);
  assert.equal(nri.Container.create(edited).linux, container.linux);
});
