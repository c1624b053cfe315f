import protobuf, { type Reader, type Writer } from 'protobufjs/minimal.js';
import { DELIMITED, readEnd, SCALARS, type Scalar, type ScalarName } from './scalars.ts';

const MAX_DEPTH = 64;
const MAX_SPARE_BYTES = 64 * 1024;

/** A new writer would grow its buffer step by step for every message. */
let spareWriter: Writer | undefined;

/** `detail` is a map's key type or the name of the field's oneof. */
export type FieldSpec = [
  number: number,
  name: string,
  type: ScalarName | { readonly typeName: string },
  label?: 'optional' | 'repeated' | 'unpacked' | 'map',
  detail?: string,
];

type Fields = Record<string, unknown>;
type ValueType = Scalar | MessageCodec;

interface Field {
  number: number;
  name: string;
  type: ValueType;
  wireType: number;
  shape: 'plain' | 'optional' | 'list' | 'packed' | 'map';
  /** The other members of the field's oneof. */
  rivals: string[];
  /** A map goes on the wire as a list of these key and value pairs. */
  entry: MessageCodec | undefined;
}

/** The sealed messages, each with its encoding once that has been asked for. */
const sealed = new WeakMap<object, { bytes?: Uint8Array }>();

/**
 * Promises that a message, which has its defaults, will not change at any depth. As a field of other messages
 * it is then encoded only once, and `create` shares it.
 */
export function seal(message: object | undefined): void {
  if (message) sealed.set(message, {});
}

/** Encodes and decodes one message type from its table of fields. */
export class MessageCodec {
  readonly typeName: string;
  readonly #specs: () => FieldSpec[];
  readonly #byNumber = new Map<number, Field>();
  #compiled: Field[] | undefined;

  constructor(typeName: string, specs: () => FieldSpec[]) {
    this.typeName = typeName;
    this.#specs = specs;
  }

  // These three are bound, so that `list.map(Foo.create)` works.
  readonly encode = (value: Fields): Uint8Array => {
    const writer = spareWriter ?? protobuf.Writer.create();
    spareWriter = undefined;
    this.#write(writer, value);
    const bytes = writer.finish();
    if (bytes.length <= MAX_SPARE_BYTES) spareWriter = writer.reset();
    return bytes;
  };

  readonly decode = (bytes: Uint8Array): Fields => {
    const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    return this.#read(new protobuf.Reader(buffer), this.create(), 0);
  };

  readonly create = (value?: Fields): Fields => {
    const result: Fields = {};
    for (const { name, type, shape } of this.#fields()) {
      const given = value?.[name] ?? undefined;
      if (shape === 'plain') result[name] = given ?? (type as Scalar).zero;
      else if (shape === 'map') result[name] = given ? copyMap(type, given as Fields) : {};
      else if (shape !== 'optional')
        result[name] = given ? (given as []).map((item) => copy(type, item)) : [];
      else if (given !== undefined) result[name] = copy(type, given);
    }
    return result;
  };

  #fields(): Field[] {
    if (!this.#compiled) {
      this.#compiled = this.#specs().map(compile);
      for (const field of this.#compiled) this.#byNumber.set(field.number, field);
    }
    return this.#compiled;
  }

  #write(writer: Writer, message: Fields): void {
    for (const field of this.#fields()) {
      const value = message[field.name];
      if (value === undefined || value === null) continue;
      if (field.shape === 'list') {
        for (const item of value as unknown[]) this.#writeValue(writer, field, item);
      } else if (field.shape === 'packed') writePacked(writer, field, value as unknown[]);
      else if (field.shape === 'map') this.#writeMap(writer, field, value as Fields);
      else if (field.shape === 'optional' || !isZero(value)) this.#writeValue(writer, field, value);
    }
  }

  #writeValue(writer: Writer, { number, wireType, type }: Field, value: unknown): void {
    writer.uint32(number * 8 + wireType);
    if (type instanceof MessageCodec) type.#writeNested(writer, value as Fields);
    else type.write(writer, value);
  }

  #writeNested(writer: Writer, message: Fields): void {
    const kept = sealed.get(message);
    if (kept) {
      kept.bytes ??= this.encode(message);
      writer.bytes(kept.bytes);
    } else {
      this.#write(writer.fork(), message);
      writer.ldelim();
    }
  }

  #writeMap(writer: Writer, field: Field, map: Fields): void {
    const [keyField, valueField] = (field.entry as MessageCodec).#fields() as [Field, Field];
    for (const key of Object.keys(map)) {
      if (map[key] === undefined) continue;
      writer.uint32(field.number * 8 + DELIMITED).fork();
      this.#writeValue(writer, keyField, parseKey(keyField.type as Scalar, key));
      this.#writeValue(writer, valueField, map[key]);
      writer.ldelim();
    }
  }

  #read(reader: Reader, message: Fields, depth: number): Fields {
    if (depth > MAX_DEPTH) throw new RangeError(`messages are nested more than ${MAX_DEPTH} deep`);
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      const wireType = tag & 7;
      if (tag < 8 || wireType === 3) throw new RangeError(`${this.typeName} has an invalid field tag`);
      const field = this.#byNumber.get(tag >>> 3);
      if (field?.wireType === wireType) this.#readField(reader, message, field, depth);
      else if (wireType === DELIMITED && (field?.shape === 'packed' || field?.shape === 'list')) {
        readPacked(reader, field.type as Scalar, message[field.name] as unknown[]);
      } else reader.skipType(wireType);
    }
    if (reader.pos > reader.len) throw new RangeError(`${this.typeName} is cut short`);
    return message;
  }

  #readField(reader: Reader, message: Fields, field: Field, depth: number): void {
    const { name, type, shape, entry } = field;
    if (entry) {
      const pair = entry.#readNested(reader, undefined, depth);
      setEntry(message[name] as Fields, String(pair.key), pair.value ?? (type as MessageCodec).create());
      return;
    }
    const single = shape === 'plain' || shape === 'optional';
    const value =
      type instanceof MessageCodec
        ? type.#readNested(reader, single ? (message[name] as Fields | undefined) : undefined, depth)
        : type.read(reader);
    if (single) message[name] = value;
    else (message[name] as unknown[]).push(value);
    for (const rival of field.rivals) delete message[rival];
  }

  /** A message field that comes twice is merged into its `earlier` value. */
  #readNested(reader: Reader, earlier: Fields | undefined, depth: number): Fields {
    const outerEnd = reader.len;
    reader.len = readEnd(reader);
    const message = this.#read(reader, earlier ?? this.create(), depth + 1);
    reader.len = outerEnd;
    return message;
  }
}

function compile(
  [number, name, typeSpec, label, detail]: FieldSpec,
  _index: number,
  all: FieldSpec[],
): Field {
  const type: ValueType = typeof typeSpec === 'string' ? SCALARS[typeSpec] : (typeSpec as MessageCodec);
  const wireType = type instanceof MessageCodec || label === 'map' ? DELIMITED : type.wireType;
  const field: Field = { number, name, type, wireType, shape: 'plain', rivals: [], entry: undefined };
  if (label === 'map') {
    field.shape = 'map';
    field.entry = new MessageCodec(`an entry of ${name}`, () => [
      [1, 'key', detail as ScalarName],
      [2, 'value', typeSpec],
    ]);
  } else if (label === 'repeated' || label === 'unpacked') {
    field.shape = label === 'repeated' && wireType !== DELIMITED ? 'packed' : 'list';
  } else if (label === 'optional' || type instanceof MessageCodec) {
    field.shape = 'optional';
    const members = detail ? all.filter((other) => other[3] === 'optional' && other[4] === detail) : [];
    field.rivals = members.map((member) => member[1]).filter((member) => member !== name);
  }
  return field;
}

function isZero(value: unknown): boolean {
  if (typeof value === 'number') return Object.is(value, 0);
  return !value || (value instanceof Uint8Array && value.length === 0);
}

function copy(type: ValueType, value: unknown): unknown {
  return type instanceof MessageCodec && !sealed.has(value as Fields) ? type.create(value as Fields) : value;
}

function copyMap(type: ValueType, map: Fields): Fields {
  const result: Fields = {};
  for (const key of Object.keys(map)) if (map[key] !== undefined) setEntry(result, key, copy(type, map[key]));
  return result;
}

function setEntry(map: Fields, key: string, value: unknown): void {
  if (key !== '__proto__') map[key] = value;
  else Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true });
}

function parseKey({ zero }: Scalar, key: string): unknown {
  if (typeof zero === 'string') return key;
  if (typeof zero === 'boolean') return key === 'true';
  return typeof zero === 'bigint' ? BigInt(key) : Number(key);
}

function writePacked(writer: Writer, field: Field, items: unknown[]): void {
  if (items.length === 0) return;
  writer.uint32(field.number * 8 + DELIMITED).fork();
  for (const item of items) (field.type as Scalar).write(writer, item);
  writer.ldelim();
}

function readPacked(reader: Reader, type: Scalar, items: unknown[]): void {
  const end = readEnd(reader);
  while (reader.pos < end) items.push(type.read(reader));
  if (reader.pos > end) throw new RangeError('a packed list is cut short');
}
