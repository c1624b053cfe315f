import { codeOf, DavitError } from '../../base/errors.ts';
import { digestOf, hasDigest, isDigest } from '../../content/digest.ts';
import { mediaTypeOf } from '../documents.ts';
import { type Descriptor, DOCUMENT_LIMIT, INDEX_TYPES, MANIFEST_TYPES } from '../oci.ts';
import type { Reference } from '../reference.ts';
import type { Credentials } from './auth.ts';
import { type BlobDownload, downloadBlob } from './blob.ts';
import { withRetries } from './failures.ts';
import { type Capability, endpointsFor } from './hosts.ts';
import { Session } from './session.ts';
import { Slots } from './slots.ts';

const PARALLEL_DOWNLOADS = 4;
const ACCEPT = [...INDEX_TYPES, ...MANIFEST_TYPES, '*/*'].join(', ');

export interface Resolved {
  descriptor: Descriptor;
  bytes: Buffer;
}

export interface RepositoryOptions {
  reference: Reference;
  credentials: Credentials;
  certsDir: string;
}

export async function openRepository({
  reference,
  credentials,
  certsDir,
}: RepositoryOptions): Promise<Repository> {
  const endpoints = await endpointsFor(certsDir, reference.host);
  return new Repository(
    reference,
    endpoints.map((endpoint) => new Session(endpoint, reference, credentials)),
  );
}

/** A remote repository, reached through its mirrors and then its registry. `close` it after use. */
export class Repository {
  readonly slots: Slots = new Slots(PARALLEL_DOWNLOADS);
  readonly #reference: Reference;
  readonly #sessions: Session[];
  /** Tried last from now on, so that a dead mirror costs one timeout and not one for each blob. */
  readonly #down = new Set<Session>();

  constructor(reference: Reference, sessions: Session[]) {
    this.#reference = reference;
    this.#sessions = sessions;
  }

  /** The index or manifest that the reference names. */
  resolve(signal: AbortSignal): Promise<Resolved> {
    // Only a tag needs an endpoint that is trusted to resolve: a digest is checked here.
    return this.#firstOf(this.#reference.digest ? 'pull' : 'resolve', signal, (session, patient) =>
      withRetries(() => this.#resolveAt(session, signal), { signal, patient }),
    );
  }

  download(download: BlobDownload): Promise<void> {
    return this.#firstOf('pull', download.signal, (session, patient) =>
      downloadBlob(session, download, patient),
    );
  }

  async close(): Promise<void> {
    await Promise.all(this.#sessions.map((session) => session.close()));
  }

  async #resolveAt(session: Session, signal: AbortSignal): Promise<Resolved> {
    const { tag, digest: wanted } = this.#reference;
    const reply = await session.get(`manifests/${wanted ?? tag}`, { accept: ACCEPT }, signal);
    if (reply.status !== 200) throw await reply.toError();
    const bytes = await reply.bytes(DOCUMENT_LIMIT);
    const [contentType = ''] = (reply.headers['content-type'] ?? '').split(';');
    const mediaType = mediaTypeOf(bytes, contentType.trim());
    const claimed = wanted ?? reply.headers['docker-content-digest'];
    const digest = isDigest(claimed) ? claimed : digestOf(bytes);
    if (!hasDigest(bytes, digest)) {
      throw new DavitError(
        'DataLoss',
        `${reply.url.host} sent a manifest that is not ${digest}; push the image again`,
      );
    }
    return { descriptor: { mediaType, digest, size: bytes.length }, bytes };
  }

  /** A mirror is neither waited for nor blamed: the error thrown is the registry's own, if it was asked. */
  async #firstOf<T>(
    capability: Capability,
    signal: AbortSignal,
    attempt: (session: Session, patient: boolean) => Promise<T>,
  ): Promise<T> {
    const able = this.#sessions.filter(({ endpoint }) => endpoint.capabilities.includes(capability));
    const chief = able.find(({ endpoint }) => !endpoint.mirror) ?? able.at(-1);
    const text = `no host for ${this.#reference.host} may ${capability}; add it to \`capabilities\` in hosts.toml`;
    let failure: unknown = new DavitError('FailedPrecondition', text);
    for (const session of able.toSorted((a, b) => Number(this.#down.has(a)) - Number(this.#down.has(b)))) {
      try {
        return await attempt(session, session === chief);
      } catch (error) {
        signal.throwIfAborted();
        if (session === chief) failure = error;
        if (codeOf(error) === 'Unavailable') this.#down.add(session);
      }
    }
    throw failure;
  }
}
