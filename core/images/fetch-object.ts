import { createHash } from 'node:crypto';
import { DavitError } from '../base/errors.ts';
import { parseDigest } from '../content/digest.ts';
import { endpointsFor } from './registry/hosts.ts';
import { Repository } from './registry/repository.ts';
import { type Access, Session } from './registry/session.ts';
import type { Reply } from './registry/transport.ts';

/** Any failure only means that the object is looked for as a manifest, which reports its own. */
async function findBlob(
  sessions: Session[],
  digest: string,
  signal: AbortSignal,
): Promise<Reply | undefined> {
  for (const session of sessions.filter(({ endpoint }) => endpoint.capabilities.includes('pull'))) {
    const reply = await session.get(`blobs/${digest}`, { accept: '*/*' }, signal).catch(() => undefined);
    if (reply?.status === 200) return reply;
    reply?.discard();
  }
  return undefined;
}

async function* verified(reply: Reply, digest: string): AsyncGenerator<Uint8Array> {
  const { algorithm, hex } = parseDigest(digest);
  const hash = createHash(algorithm);
  for await (const chunk of reply.chunks()) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') === hex) return;
  throw new DavitError('DataLoss', `${reply.url.host} sent a blob that is not ${digest}; discard the output`);
}

/** The bytes of the one index, manifest or blob that a reference names. Nothing is stored. */
export async function* fetchObject(
  access: Access,
  certsDir: string,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const { reference } = access;
  const sessions = (await endpointsFor(certsDir, reference.host)).map(
    (endpoint) => new Session(endpoint, access),
  );
  const repository = new Repository(reference, sessions);
  try {
    const { digest } = reference;
    const reply = digest && (await findBlob(sessions, digest, signal));
    if (reply) yield* verified(reply, digest);
    else yield (await repository.resolve(signal)).bytes;
  } finally {
    await repository.close();
  }
}
