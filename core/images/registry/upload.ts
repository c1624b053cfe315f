import { createReadStream } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { digestOf, parseDigest } from '../../content/digest.ts';
import { type Descriptor, OCI_INDEX } from '../oci.ts';
import { transient, withRetries } from './failures.ts';
import { extendedList, referralOf } from './referrers.ts';
import { ACCEPT, type Session } from './session.ts';
import type { Reply } from './transport.ts';

const CHUNK_SIZE = 256 * 1024;
const CANCEL_LIMIT_MS = 2000;
const UPLOADS = 'blobs/uploads/';

export interface BlobUpload {
  descriptor: Descriptor;
  /** The blob's file. Asked for only if the registry lacks the blob. */
  path(): string;
  /** Other repositories of this registry that may have it. */
  sources: string[];
  onOffset(offset: number): void;
}

async function* readBlob({ path, onOffset }: BlobUpload): AsyncGenerator<Buffer> {
  let offset = 0;
  for await (const chunk of createReadStream(path(), { highWaterMark: CHUNK_SIZE })) {
    offset += chunk.length;
    onOffset(offset);
    yield chunk;
  }
}

/** Writes to one repository at one endpoint. */
export class Uploader {
  readonly #session: Session;
  readonly #signal: AbortSignal;

  constructor(session: Session, signal: AbortSignal) {
    this.#session = session;
    this.#signal = signal;
  }

  hasManifest(digest: string): Promise<boolean> {
    return this.#retry(() => this.#has(`manifests/${digest}`));
  }

  /** Each attempt asks first: the one before may have succeeded with only its answer lost. */
  putBlob(upload: BlobUpload): Promise<'exists' | 'mounted' | 'uploaded'> {
    return this.#retry(async () => {
      if (await this.#has(`blobs/${upload.descriptor.digest}`)) return 'exists';
      const location = await this.#start(upload);
      if (!location) return 'mounted';
      await this.#send(new URL(location), upload).catch(async (error) => {
        await this.#cancel(location);
        throw error;
      });
      return 'uploaded';
    });
  }

  /** `name` is a tag or the digest. */
  async putManifest(name: string, descriptor: Descriptor, bytes: Buffer): Promise<void> {
    const { headers } = await this.#putDocument(name, descriptor, bytes);
    const referral = !headers['oci-subject'] && referralOf(descriptor, bytes);
    const list = referral && (await this.#retry(() => extendedList(this.#session, referral, this.#signal)));
    if (list) await this.#putDocument(referral.tag, { mediaType: OCI_INDEX, digest: digestOf(list) }, list);
  }

  #putDocument(name: string, { mediaType, digest }: Omit<Descriptor, 'size'>, bytes: Buffer): Promise<Reply> {
    const headers = { 'content-type': mediaType, 'content-length': bytes.length };
    return this.#retry(async () => {
      const request = { method: 'PUT', headers, stream: () => [bytes], signal: this.#signal };
      const reply = await this.#session.send(`manifests/${name}`, request);
      await this.#confirm(reply, digest);
      return reply;
    });
  }

  /** Frees what the registry has received. If this fails, the upload expires there in time. */
  async #cancel(location: URL): Promise<void> {
    const request = { method: 'DELETE', signal: AbortSignal.timeout(CANCEL_LIMIT_MS) };
    (await this.#session.sendOnce(location, request).catch(() => undefined))?.discard();
  }

  #retry<T>(attempt: () => Promise<T>): Promise<T> {
    return withRetries(attempt, { signal: this.#signal, patient: true });
  }

  async #has(path: string): Promise<boolean> {
    const request = { method: 'HEAD', headers: { accept: ACCEPT }, signal: this.#signal };
    const reply = await this.#session.send(path, request);
    // Some registries forbid a look at a repository that does not exist yet.
    if (![200, 403, 404].includes(reply.status)) throw await reply.toError();
    reply.discard();
    return reply.status === 200;
  }

  /** Where to send the blob, unless the registry took it from another repository. */
  async #start({ descriptor, sources }: BlobUpload): Promise<URL | undefined> {
    const session = this.#session;
    const post = { method: 'POST', headers: { 'content-length': 0 }, signal: this.#signal };
    let reply: Reply | undefined;
    for (const from of sources) {
      const url = session.url(UPLOADS);
      url.searchParams.set('mount', descriptor.digest);
      url.searchParams.set('from', from);
      // A mount only saves time, so any refusal leads on to an upload.
      reply = await session.send(url, post, `repository:${from}:pull`).catch(() => undefined);
      reply?.discard();
      if (reply?.status === 201) return undefined;
    }
    if (reply?.status !== 202) {
      const { algorithm } = parseDigest(descriptor.digest);
      const url = session.url(UPLOADS);
      if (algorithm !== 'sha256') url.searchParams.set('digest-algorithm', algorithm);
      reply = await session.send(url, post);
      if (reply.status !== 202) throw await reply.toError();
      reply.discard();
    }
    const { location } = reply.headers;
    if (location && URL.canParse(location, reply.url.href)) return new URL(location, reply.url);
    throw new DavitError('Unknown', `${reply.url.host} named no place to upload to; check its set-up`);
  }

  async #send(location: URL, upload: BlobUpload): Promise<void> {
    const { digest, size } = upload.descriptor;
    // Appended as text, since the query may be signed.
    location.search += `${location.search ? '&' : ''}digest=${encodeURIComponent(digest)}`;
    const headers = { 'content-type': 'application/octet-stream', 'content-length': size };
    const request = { method: 'PUT', headers, stream: () => readBlob(upload), signal: this.#signal };
    const reply = await this.#session.send(location, request);
    // The registry has lost the upload, as in a restart.
    if (reply.status === 404) throw transient(await reply.toError());
    await this.#confirm(reply, digest);
  }

  async #confirm(reply: Reply, digest: string): Promise<void> {
    if (![200, 201, 204].includes(reply.status)) throw await reply.toError();
    reply.discard();
    const stored = String(reply.headers['docker-content-digest']);
    if (stored !== digest && stored.split(':')[0] === digest.split(':')[0]) {
      throw new DavitError(
        'DataLoss',
        `${reply.url.host} stored ${digest} under another digest; check its set-up`,
      );
    }
  }
}
