import { codeOf, DavitError } from '../../base/errors.ts';
import { Slots } from '../../base/locks.ts';
import { digestOf, hasDigest, isDigest } from '../../content/digest.ts';
import { mediaTypeOf } from '../documents.ts';
import { type Descriptor, DOCUMENT_LIMIT } from '../oci.ts';
import type { Reference } from '../reference.ts';
import { type BlobDownload, downloadBlob } from './blob.ts';
import { withRetries } from './failures.ts';
import { type Capability, endpointsFor } from './hosts.ts';
import { ACCEPT, type Access, Session } from './session.ts';

const PARALLEL_BLOBS = 4;

export interface Resolved {
  descriptor: Descriptor;
  bytes: Buffer;
}

/** How a pull or a push reaches its registry. */
export interface RegistryOptions {
  auth?: Access['auth'];
  /** Uses HTTP, unless hosts.toml gives a `server`. */
  plainHttp?: boolean;
  /** In the place of the daemon's folder of hosts.toml files. */
  certsDir?: string;
}

export async function openRepository(
  options: RegistryOptions & Access & { certsDir: string },
): Promise<Repository> {
  const { reference, certsDir, plainHttp } = options;
  const endpoints = await endpointsFor(certsDir, reference.host, plainHttp);
  return new Repository(
    reference,
    endpoints.map((endpoint) => new Session(endpoint, options)),
  );
}

/** A remote repository, reached through its mirrors and then its registry. `close` it after use. */
export class Repository {
  readonly slots: Slots = new Slots(PARALLEL_BLOBS);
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

  /** The first host that may `push`. There is no second choice: the image must not land somewhere unexpected. */
  pushSession(): Session {
    const session = this.#sessions.find(({ endpoint }) => endpoint.capabilities.includes('push'));
    if (!session) throw this.#noHostMay('push');
    return session;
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

  #noHostMay(capability: Capability): DavitError {
    const text = `no host for ${this.#reference.host} may ${capability}; add it to \`capabilities\` in hosts.toml`;
    return new DavitError('FailedPrecondition', text);
  }

  /** A mirror is neither waited for nor blamed: the error thrown is the registry's own, if it was asked. */
  async #firstOf<T>(
    capability: Capability,
    signal: AbortSignal,
    attempt: (session: Session, patient: boolean) => Promise<T>,
  ): Promise<T> {
    const able = this.#sessions.filter(({ endpoint }) => endpoint.capabilities.includes(capability));
    const chief = able.find(({ endpoint }) => !endpoint.mirror) ?? able.at(-1);
    let failure: unknown = this.#noHostMay(capability);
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
