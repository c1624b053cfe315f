import { ByteReader, badArchive } from './byte-reader.ts';
import { BLOCK, type Header, parseHeader, textField } from './header.ts';
import { overrideHeader, type PaxRecords, parsePax, xattrsOf } from './pax.ts';
import { type FileMap, readGnuMap, readPaxMap } from './sparse.ts';

export type EntryType = 'file' | 'hardlink' | 'symlink' | 'char' | 'block' | 'folder' | 'fifo';

/** Names are as the archive has them, not to be trusted, and in latin1: one character per byte. */
export interface TarEntry extends Omit<Header, 'flag'> {
  type: EntryType;
  xattrs: [name: string, value: string][];
  /** If so, `readData` skips the holes, and may stop short of `size`. */
  sparse: boolean;
  /** Call it at most once, before asking for the next entry. A piece lasts only for the call. */
  readData(write: (piece: Buffer, position: number) => void): Promise<void>;
}

const TYPES: Record<string, EntryType> = {
  0: 'file',
  1: 'hardlink',
  2: 'symlink',
  3: 'char',
  4: 'block',
  5: 'folder',
  6: 'fifo',
  7: 'file',
  S: 'file',
};
/** PAX for one entry, PAX for all, GNU long name, GNU long link, and volume label. */
const EXTENSION_FLAGS = 'xgLKV';
const EXTENSION_LIMIT = 1 << 20;
const ID_LIMIT = 2 ** 32 - 2;

/** Reads ustar, PAX and GNU archives in bounded memory, and then the source to its end. */
export async function* readTar(source: AsyncIterable<Buffer>): AsyncGenerator<TarEntry> {
  const reader = new ByteReader(source);
  for (;;) {
    const found = await readHeaders(reader);
    if (!found) break;
    const { header, block, records } = found;
    const type = typeOf(header);
    // Only files have data, whatever size the others state.
    const stored = type === 'file' ? header.size : 0;
    let map: FileMap | undefined;
    if (header.flag === 'S') map = await readGnuMap(reader, Buffer.from(block), stored);
    else if (type === 'file' && records.length > 0) map = await readPaxMap(reader, records, stored);
    const extents = map?.extents ?? [{ offset: 0, length: stored }];
    const readData = async (write?: (piece: Buffer, position: number) => void): Promise<void> => {
      for (const { offset, length } of extents.splice(0)) {
        const whole = reader.takeIfHere(length);
        if (!whole) await reader.pass(length, write && ((piece, done) => write(piece, offset + done)));
        else if (length > 0) write?.(whole, offset);
      }
    };
    const { name, linkName, mode, uid, gid, mtime, major, minor } = header;
    const size = map?.size ?? stored;
    const xattrs = xattrsOf(records);
    yield {
      type,
      name,
      linkName,
      mode,
      uid,
      gid,
      mtime,
      major,
      minor,
      size,
      xattrs,
      sparse: !!map,
      readData,
    };
    if (extents.length > 0) await readData();
    await skipPadding(reader, stored);
  }
  await reader.drain();
}

/** The next entry's header, with the extensions before it applied. */
async function readHeaders(
  reader: ByteReader,
): Promise<{ header: Header; block: Buffer; records: PaxRecords } | undefined> {
  const extensions = new Map<string, Buffer>();
  for (;;) {
    const block = reader.takeIfHere(BLOCK) ?? (await gatherBlock(reader));
    const header = parseHeader(block);
    if (!header && extensions.size > 0) throw badArchive('it is cut short');
    if (!header) return undefined;
    if (header.size < 0) throw badArchive('an entry has a negative size');
    if (EXTENSION_FLAGS.includes(header.flag)) {
      if (header.size > EXTENSION_LIMIT) throw badArchive('an extended header is over 1 MiB');
      const data = await reader.read(header.size);
      // Go's reader, which defines what a layer means in practice, ignores global records too.
      if (header.flag !== 'g' && header.flag !== 'V') extensions.set(header.flag, data);
      await skipPadding(reader, header.size);
      continue;
    }
    const [longName, longLink] = [extensions.get('L'), extensions.get('K')];
    if (longName) header.name = textField(longName, 0, longName.length);
    if (longLink) header.linkName = textField(longLink, 0, longLink.length);
    const records = parsePax(extensions.get('x')?.toString('latin1') ?? '');
    overrideHeader(header, records);
    if (header.name.includes('\0') || header.linkName.includes('\0')) throw badArchive('a name holds a NUL');
    if ([header.uid, header.gid, header.major, header.minor].some((id) => id < 0 || id > ID_LIMIT)) {
      throw badArchive('an owner or device number is out of range');
    }
    return { header, block, records };
  }
}

/** A block that spans chunks. Where the source ends first, only the closing zeros may be cut. */
async function gatherBlock(reader: ByteReader): Promise<Buffer> {
  const block = Buffer.alloc(BLOCK);
  const length = await reader.passUpTo(BLOCK, (piece, offset) => block.set(piece, offset));
  if (length < BLOCK && parseHeader(block)) throw badArchive('it is cut short');
  return block;
}

function typeOf({ flag, name }: Header): EntryType {
  const type = TYPES[flag];
  if (!type) throw badArchive(`the entry type ${JSON.stringify(flag)} is not supported`);
  return flag === '0' && name.endsWith('/') ? 'folder' : type;
}

/** Some image builders stop right after the last file's data, so the padding may be missing. */
function skipPadding(reader: ByteReader, size: number): Promise<number> | undefined {
  const padding = (BLOCK - (size % BLOCK)) % BLOCK;
  return reader.takeIfHere(padding) ? undefined : reader.passUpTo(padding);
}
