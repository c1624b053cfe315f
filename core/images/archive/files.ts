// Reads an archive once, front to back. Its names are only ever keys of a map, never paths on disk.
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { DavitError, wrap } from '../../base/errors.ts';
import type { BlobId } from '../../content/content.ts';
import { isDigest } from '../../content/digest.ts';
import { blob } from '../gc/labels.ts';
import { readTar, type TarEntry } from '../layers/tar/reader.ts';
import { DOCUMENT_LIMIT } from '../oci.ts';
import { plainBytes } from './compression.ts';
import type { Workspace } from './workspace.ts';

const ENTRY_LIMIT = 50_000;
const NAME_LIMIT = 1024;
const LINK_LIMIT = 16;
const LISTINGS = ['index.json', 'manifest.json'];
/** What `docker save` writes only for releases before 1.10, and the layout's marker. */
const UNUSED = /^(?:oci-layout|repositories|[0-9a-f]{64}\/(?:json|VERSION))$/;

export interface ArchiveFiles {
  /** index.json and manifest.json, where present. */
  listings: Map<string, Buffer>;
  /** The stored blob of the file at a path, through any links. */
  find(path: string): BlobId | undefined;
}

type Sink = (piece: Buffer) => unknown;

const normalize = (path: string): string => posix.join('/', path).slice(1);

export const invalid = (fault: string): DavitError => new DavitError('InvalidArgument', fault);
export const quote = (text: string): string => JSON.stringify(text.slice(0, 200));

/** The digest that a file's name promises. */
function digestIn(path: string): string | undefined {
  const [, algorithm = 'sha256', hex] = /^blobs\/(\w+)\/(\w+)$/.exec(path) ?? [];
  const digest = `${algorithm}:${hex ?? /^(\w+)\.json$/.exec(path)?.[1]}`;
  return isDigest(digest) ? digest : undefined;
}

async function ingest(
  { content, namespace, hold }: Workspace,
  digest: string | undefined,
  copy: (sink: Sink) => Promise<void>,
): Promise<BlobId> {
  const ref = `import-${randomUUID()}`;
  const writer = await content.writer(namespace, ref, { digest });
  try {
    await copy((piece) => writer.write(piece));
    hold.add(blob(writer.digest));
    const stored = await writer.commit();
    return { digest: stored.digest, size: stored.size };
  } catch (error) {
    await writer.close();
    content.abort(namespace, ref);
    throw error;
  }
}

/** The tar reader cannot wait for a sink, so its source does: no chunk is read before the last is taken. */
function pacedTar(source: AsyncIterable<Buffer>): {
  entries: AsyncIterable<TarEntry>;
  copy(entry: TarEntry, sink: Sink): Promise<void>;
} {
  const pending: (() => unknown)[] = [];
  const drain = async (): Promise<void> => {
    for (const write of pending.splice(0)) await write();
  };
  async function* paced(): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      yield chunk;
      await drain();
    }
  }
  return {
    entries: readTar(paced()),
    async copy(entry, sink) {
      if (entry.sparse) throw invalid('it is a sparse file; make the archive without --sparse');
      await entry.readData((piece) => pending.push(() => sink(piece)));
      await drain();
    },
  };
}

/** Stores each file as a blob, under the workspace's hold. The source must not reuse its chunks. */
export async function readFiles(space: Workspace, source: AsyncIterable<Uint8Array>): Promise<ArchiveFiles> {
  const listings = new Map<string, Buffer>();
  const blobs = new Map<string, BlobId>();
  const links = new Map<string, string>();
  const { entries, copy } = pacedTar(plainBytes(source, space.signal));
  const take = async (entry: TarEntry, path: string): Promise<void> => {
    if (entry.type === 'symlink') links.set(path, posix.resolve('/', path, '..', entry.linkName).slice(1));
    if (entry.type === 'hardlink') links.set(path, normalize(entry.linkName));
    if (entry.type !== 'file' || UNUSED.test(path)) return;
    if (!LISTINGS.includes(path)) {
      blobs.set(path, await ingest(space, digestIn(path), (sink) => copy(entry, sink)));
      return;
    }
    if (entry.size > DOCUMENT_LIMIT) throw invalid(`it is over the limit of ${DOCUMENT_LIMIT} bytes`);
    const pieces: Buffer[] = [];
    await copy(entry, (piece) => pieces.push(piece));
    listings.set(path, Buffer.concat(pieces));
  };
  let count = 0;
  for await (const entry of entries) {
    if (++count > ENTRY_LIMIT) throw invalid(`the archive has over ${ENTRY_LIMIT} entries`);
    if (Math.max(entry.name.length, entry.linkName.length) > NAME_LIMIT) {
      throw invalid(`a name in the archive is over ${NAME_LIMIT} bytes`);
    }
    const path = normalize(entry.name);
    await take(entry, path).catch((error) => {
      throw wrap(quote(path), error);
    });
  }
  const find = (wanted: string): BlobId | undefined => {
    let path = normalize(wanted);
    for (let hops = 0; hops < LINK_LIMIT && links.has(path); hops++) path = links.get(path) as string;
    return blobs.get(path);
  };
  return { listings, find };
}
