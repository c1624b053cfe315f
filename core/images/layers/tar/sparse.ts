import { type ByteReader, badArchive } from './byte-reader.ts';
import { BLOCK, numberField } from './header.ts';
import { decimal, type PaxRecords } from './pax.ts';

/** Where a file's stored bytes go. What no extent covers is a hole. */
export interface FileMap {
  size: number;
  extents: { offset: number; length: number }[];
}

const EXTENT_LIMIT = 1 << 20;

/** GNU's own form: four extents in the header, and 21 in each block after it. */
export async function readGnuMap(reader: ByteReader, header: Buffer, stored: number): Promise<FileMap> {
  const numbers: number[] = [];
  for (
    let [block, start, end] = [header, 386, 482];
    ;
    [block, start, end] = [await reader.read(BLOCK), 0, 504]
  ) {
    for (let at = start; at < end && block[at] !== 0; at += 24) {
      numbers.push(numberField(block, at, 12), numberField(block, at + 12, 12));
    }
    checkCount(numbers.length / 2);
    if (block[end] === 0) return toMap(numbers, numberField(header, 483, 12), stored);
  }
}

/** The PAX forms 0.0, 0.1 and 1.0. Undefined if the file is not sparse. */
export async function readPaxMap(
  reader: ByteReader,
  records: PaxRecords,
  stored: number,
): Promise<FileMap | undefined> {
  const values = (...names: string[]): string[] =>
    records.filter(([key]) => names.some((name) => key === `GNU.sparse.${name}`)).map(([, value]) => value);
  const [size] = values('size', 'realsize');
  if (size === undefined) return undefined;
  if (values('major')[0] !== '1') {
    const listed = values('map', 'offset', 'numbytes').flatMap((value) => (value ? value.split(',') : []));
    return toMap(listed.map(decimal), decimal(size), stored);
  }
  // The data starts with lines of numbers, padded to a block: a count, then that many extents.
  const numbers: number[] = [];
  const wanted = (): number => 1 + 2 * checkCount(numbers[0] ?? 0);
  let partial = '';
  let left = stored;
  while (numbers.length < wanted()) {
    left -= BLOCK;
    if (left < 0 || partial.length > BLOCK) throw badArchive('a sparse map is malformed');
    const lines = (partial + (await reader.read(BLOCK)).toString('latin1')).split('\n');
    partial = lines.pop() ?? '';
    for (const line of lines) if (numbers.length < wanted()) numbers.push(decimal(line));
  }
  return toMap(numbers.slice(1), decimal(size), left);
}

function checkCount(extents: number): number {
  if (extents > EXTENT_LIMIT) throw badArchive(`a sparse file has over ${EXTENT_LIMIT} extents`);
  return extents;
}

function toMap(numbers: number[], size: number, stored: number): FileMap {
  const extents: FileMap['extents'] = [];
  let end = 0;
  let total = 0;
  for (let index = 0; index < numbers.length; index += 2) {
    const [offset = -1, length = -1] = numbers.slice(index, index + 2);
    if (offset < end || length < 0) throw badArchive('a sparse map is out of order');
    extents.push({ offset, length });
    end = offset + length;
    total += length;
  }
  if (end > size || total !== stored) throw badArchive("a sparse map does not match its file's size");
  return { size, extents };
}
