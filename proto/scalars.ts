import type { Reader, Writer } from 'protobufjs/minimal.js';

export const VARINT = 0;
const FIXED64 = 1;
export const DELIMITED = 2;
const FIXED32 = 5;

/** How one scalar type goes on the wire. */
export interface Scalar<T = unknown> {
  readonly wireType: number;
  readonly zero: T;
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
}

/** Reads a length prefix and returns where the value it announces ends. */
export function readEnd(reader: Reader): number {
  const end = reader.uint32() + reader.pos;
  if (end > reader.len) throw new RangeError('a field runs past the end of its message');
  return end;
}

// The library's own 64-bit readers round to a double unless an optional package is installed.
function readVarint64(reader: Reader): bigint {
  let low = 0;
  let high = 0;
  for (let index = 0; index < 10 && reader.pos < reader.len; index++) {
    const byte = reader.buf[reader.pos++] as number;
    if (index < 5) low += (byte & 127) * 2 ** (7 * index);
    else high += (byte & 127) * 2 ** (7 * (index - 5));
    if (byte < 128) return high ? BigInt.asUintN(64, (BigInt(high) << 35n) | BigInt(low)) : BigInt(low);
  }
  throw new RangeError('an integer is cut short or too long');
}

function readFixed64(reader: Reader): bigint {
  return BigInt(reader.fixed32()) | (BigInt(reader.fixed32()) << 32n);
}

function halves(value: bigint): { low: number; high: number; unsigned: boolean } {
  const bits = BigInt.asUintN(64, BigInt(value));
  return { low: Number(bits & 0xffffffffn), high: Number(bits >> 32n), unsigned: true };
}

function scalar<T>(wireType: number, zero: T, read: Scalar<T>['read'], write: Scalar<T>['write']): Scalar<T> {
  return { wireType, zero, read, write };
}

function plain(
  name: 'int32' | 'uint32' | 'sint32' | 'fixed32' | 'sfixed32' | 'float' | 'double',
  wireType: number,
): Scalar<number> {
  return scalar(
    wireType,
    0,
    (reader) => reader[name](),
    (writer, value) => writer[name](value),
  );
}

function long(name: 'uint64' | 'sint64' | 'fixed64', read: Scalar<bigint>['read']): Scalar<bigint> {
  return scalar(name === 'fixed64' ? FIXED64 : VARINT, 0n, read, (writer, value) =>
    writer[name](halves(value) as never),
  );
}

function readBytes(reader: Reader): Uint8Array {
  const end = readEnd(reader);
  const bytes = new Uint8Array(reader.buf.buffer, reader.buf.byteOffset + reader.pos, end - reader.pos);
  reader.pos = end;
  return bytes;
}

function readString(reader: Reader): string {
  const end = readEnd(reader);
  const text = (reader.buf as Buffer).toString('utf8', reader.pos, end);
  reader.pos = end;
  return text;
}

export const SCALARS = {
  int32: plain('int32', VARINT),
  uint32: plain('uint32', VARINT),
  sint32: plain('sint32', VARINT),
  fixed32: plain('fixed32', FIXED32),
  sfixed32: plain('sfixed32', FIXED32),
  float: plain('float', FIXED32),
  double: plain('double', FIXED64),
  uint64: long('uint64', readVarint64),
  int64: long('uint64', (reader) => BigInt.asIntN(64, readVarint64(reader))),
  sint64: long('sint64', (reader) => {
    const zigzag = readVarint64(reader);
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }),
  fixed64: long('fixed64', readFixed64),
  sfixed64: long('fixed64', (reader) => BigInt.asIntN(64, readFixed64(reader))),
  bool: scalar<boolean>(
    VARINT,
    false,
    (reader) => readVarint64(reader) !== 0n,
    (writer, value) => writer.bool(value),
  ),
  string: scalar<string>(DELIMITED, '', readString, (writer, value) => writer.string(value)),
  bytes: scalar<Uint8Array>(DELIMITED, new Uint8Array(0), readBytes, (writer, value) => writer.bytes(value)),
} as const;

export type ScalarName = keyof typeof SCALARS;
