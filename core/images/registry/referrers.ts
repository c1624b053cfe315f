// A registry with no referrers API leaves it to clients to list, under a tag, the manifests that refer to another.
import { DavitError } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import { isDigest, parseDigest } from '../../content/digest.ts';
import { mediaTypeOf, parseFields } from '../documents.ts';
import { type Descriptor, DOCUMENT_LIMIT, OCI_INDEX } from '../oci.ts';
import type { Session } from './session.ts';

export interface Referral {
  tag: string;
  entry: { digest: string };
}

/** Undefined for a manifest with no subject. */
export function referralOf({ mediaType, digest, size }: Descriptor, bytes: Buffer): Referral | undefined {
  const { subject, artifactType, config, annotations } = parseFields(bytes, `manifest ${digest}`);
  if (!isObject(subject) || !isDigest(subject.digest)) return undefined;
  const { algorithm, hex } = parseDigest(subject.digest);
  const entry = {
    mediaType,
    digest,
    size,
    artifactType: artifactType || (isObject(config) ? config.mediaType : undefined),
    annotations,
  };
  return { tag: `${algorithm}-${hex.slice(0, 64)}`, entry };
}

/** The tag's list with the entry added, unless it is there already. */
export async function extendedList(
  session: Session,
  { tag, entry }: Referral,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const reply = await session.get(`manifests/${tag}`, { accept: `${OCI_INDEX}, */*` }, signal);
  if (reply.status !== 200 && reply.status !== 404) throw await reply.toError();
  const body = await reply.bytes(DOCUMENT_LIMIT);
  const empty = { schemaVersion: 2, mediaType: OCI_INDEX, manifests: [] };
  const list = reply.status === 404 ? empty : parseFields(body, `tag ${tag}`);
  const { manifests } = list;
  if (!Array.isArray(manifests) || (list !== empty && mediaTypeOf(body, '') !== OCI_INDEX)) {
    throw new DavitError('FailedPrecondition', `the tag ${tag} is not a list of referrers; remove it`);
  }
  if (manifests.some((other) => other?.digest === entry.digest)) return undefined;
  return Buffer.from(JSON.stringify({ ...list, manifests: [...manifests, entry] }));
}
