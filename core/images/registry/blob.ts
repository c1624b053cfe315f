import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import type { BlobWriter, ContentStore } from '../../content/content.ts';
import { type Descriptor, INDEX_TYPES, MANIFEST_TYPES } from '../oci.ts';
import { transient, withRetries } from './failures.ts';
import type { Session } from './session.ts';

export interface BlobDownload {
  content: ContentStore;
  namespace: string;
  descriptor: Descriptor;
  signal: AbortSignal;
  onOffset(offset: number): void;
}

/** Fetches what the writer still lacks. */
async function receive(session: Session, writer: BlobWriter, download: BlobDownload): Promise<void> {
  const { descriptor, signal, onOffset } = download;
  const { mediaType, digest, size } = descriptor;
  if (writer.offset === size) return;
  const isManifest = [...INDEX_TYPES, ...MANIFEST_TYPES].includes(mediaType);
  const headers = {
    accept: isManifest ? `${mediaType}, */*` : '*/*',
    ...(writer.offset > 0 && { range: `bytes=${writer.offset}-` }),
  };
  const reply = await session.get(`${isManifest ? 'manifests' : 'blobs'}/${digest}`, headers, signal);
  const start =
    reply.status === 206 ? Number(/^bytes (\d+)-/.exec(reply.headers['content-range'] ?? '')?.[1]) : 0;
  if (writer.offset > 0 && (reply.status === 416 || (start !== 0 && start !== writer.offset))) {
    reply.discard();
    await writer.restart();
    return receive(session, writer, download);
  }
  if (reply.status !== 200 && reply.status !== 206) throw await reply.toError();
  // A registry may ignore Range and send it all.
  if (start !== writer.offset) await writer.restart();
  onOffset(writer.offset);
  for await (const chunk of reply.chunks()) {
    await writer.write(chunk);
    onOffset(writer.offset);
  }
  if (writer.offset < size) {
    const text = `${reply.url.host} sent ${writer.offset} of the ${size} bytes of ${digest}; try again`;
    throw transient(new DavitError('Unavailable', text));
  }
}

/** Downloads a blob into the content store. An interrupted download is kept, and verified when resumed. */
export async function downloadBlob(
  session: Session,
  download: BlobDownload,
  patient: boolean,
): Promise<void> {
  const { content, namespace, descriptor, signal } = download;
  const { digest, size } = descriptor;
  const ref = `pull-${digest}`;
  const writer = await content.writer(namespace, ref, { digest, size });
  const inherited = writer.offset > 0;
  try {
    if (writer.offset > size) await writer.restart();
    const position = (): number => writer.offset;
    await withRetries(() => receive(session, writer, download), { signal, patient, position });
    await writer.commit();
  } catch (cause) {
    await writer.close();
    if (codeOf(cause) !== 'FailedPrecondition' || !messageOf(cause).startsWith('unexpected')) throw cause;
    content.abort(namespace, ref);
    // The fault may lie in the bytes that an earlier download left.
    if (inherited) return downloadBlob(session, download, patient);
    const text = `${session.endpoint.url.host} sent a corrupt blob (${messageOf(cause)}); push the image again`;
    throw new DavitError('DataLoss', text, { cause });
  }
}
