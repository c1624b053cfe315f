// Netlink's framing: messages and attributes, little-endian as on x64 and arm64.
import { DavitError } from 'davit/sdk';

export interface Message {
  type: number;
  flags: number;
  sequence: number;
  body: Buffer;
}

export type Attribute = [type: number, value: Buffer];

const MESSAGE_HEADER = 16;
const ATTRIBUTE_HEADER = 4;
/** The two bits above it are flags. */
const ATTRIBUTE_TYPE_MASK = 0x3fff;

function aligned(length: number): number {
  return Math.ceil(length / 4) * 4;
}

/** Cuts bytes into records that each begin with their own length, of `lengthSize` bytes. */
function split(bytes: Buffer, headerSize: number, lengthSize: number): Buffer[] {
  const records: Buffer[] = [];
  for (let at = 0; at < bytes.length; ) {
    const left = bytes.length - at;
    const length = left < headerSize ? 0 : bytes.readUIntLE(at, lengthSize);
    if (length < headerSize || length > left) throw new DavitError('Internal', 'malformed netlink reply');
    records.push(bytes.subarray(at, at + length));
    at += aligned(length);
  }
  return records;
}

export function encodeMessage({ type, flags, sequence, body }: Message): Buffer {
  const bytes = Buffer.alloc(aligned(MESSAGE_HEADER + body.length));
  bytes.writeUInt32LE(MESSAGE_HEADER + body.length, 0);
  bytes.writeUInt16LE(type, 4);
  bytes.writeUInt16LE(flags, 6);
  bytes.writeUInt32LE(sequence, 8);
  body.copy(bytes, MESSAGE_HEADER);
  return bytes;
}

export function decodeMessages(bytes: Buffer): Message[] {
  return split(bytes, MESSAGE_HEADER, 4).map((record) => ({
    type: record.readUInt16LE(4),
    flags: record.readUInt16LE(6),
    sequence: record.readUInt32LE(8),
    body: record.subarray(MESSAGE_HEADER),
  }));
}

export function encodeAttributes(attributes: Attribute[]): Buffer {
  return Buffer.concat(
    attributes.map(([type, value]) => {
      const bytes = Buffer.alloc(aligned(ATTRIBUTE_HEADER + value.length));
      bytes.writeUInt16LE(ATTRIBUTE_HEADER + value.length, 0);
      bytes.writeUInt16LE(type, 2);
      value.copy(bytes, ATTRIBUTE_HEADER);
      return bytes;
    }),
  );
}

export function decodeAttributes(bytes: Buffer): Attribute[] {
  return split(bytes, ATTRIBUTE_HEADER, 2).map((record) => [
    record.readUInt16LE(2) & ATTRIBUTE_TYPE_MASK,
    record.subarray(ATTRIBUTE_HEADER),
  ]);
}

export function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export function textOf(value: Buffer | undefined): string {
  return value?.toString().split('\0')[0] ?? '';
}
