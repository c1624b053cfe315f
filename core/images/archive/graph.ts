// Walks an image's blobs in the store. An index often lists builds that were never fetched.
import { codeOf, DavitError } from '../../base/errors.ts';
import { childrenOf } from '../documents.ts';
import { type Descriptor, INDEX_TYPES, MANIFEST_TYPES, type Platform } from '../oci.ts';
import { chooseManifest } from '../platform.ts';
import { INDEX_DEPTH_LIMIT, withinLimit } from '../tree.ts';
import type { Workspace } from './workspace.ts';

export interface Survey {
  /** Every index and manifest found, each with what it lists. */
  documents: { descriptor: Descriptor; children: Descriptor[] }[];
  /** Every blob found, documents too. */
  present: Descriptor[];
  missing: Descriptor[];
}

const isIndex = ({ mediaType }: Descriptor): boolean => INDEX_TYPES.includes(mediaType);

export function readDocument({ content, namespace }: Workspace, descriptor: Descriptor): Buffer {
  return content.read(namespace, withinLimit(descriptor).digest);
}

function isPresent({ content, namespace }: Workspace, { digest, size }: Descriptor): boolean {
  const stored = content.info(namespace, digest);
  if (!stored || stored.size === size) return !!stored;
  throw new DavitError(
    'InvalidArgument',
    `blob ${digest} has ${stored.size} bytes, but is listed with ${size}`,
  );
}

/** With a platform, only the build that suits it best is followed, and its manifest is the last document. */
export function survey(space: Workspace, target: Descriptor, platform?: Platform): Survey {
  const found: Survey = { documents: [], present: [], missing: [] };
  const seen = new Set<string>();
  const visit = (descriptor: Descriptor, depth: number): void => {
    if (seen.has(descriptor.digest)) return;
    seen.add(descriptor.digest);
    const present = isPresent(space, descriptor);
    found[present ? 'present' : 'missing'].push(descriptor);
    if (!present || !(isIndex(descriptor) || MANIFEST_TYPES.includes(descriptor.mediaType))) return;
    if (depth > INDEX_DEPTH_LIMIT) throw new DavitError('InvalidArgument', 'indexes are nested too deeply');
    const children = childrenOf(descriptor, readDocument(space, descriptor));
    found.documents.push({ descriptor, children });
    const followed = platform && isIndex(descriptor) ? [chooseManifest(children, platform)] : children;
    for (const child of followed) visit(child, depth + 1);
  };
  visit(target, 0);
  return found;
}

/** The image manifests whose config and layers are all there. */
export function wholeManifests({ documents, missing }: Survey): Survey['documents'] {
  const absent = new Set(missing.map(({ digest }) => digest));
  return documents.filter(
    ({ descriptor, children }) => !isIndex(descriptor) && !children.some(({ digest }) => absent.has(digest)),
  );
}

/** The manifest of the build for `platform`, if there is one and it is whole. */
export function wholeBuild(
  space: Workspace,
  target: Descriptor,
  platform: Platform,
): Survey['documents'][0] | undefined {
  try {
    return wholeManifests(survey(space, target, platform))[0];
  } catch (error) {
    if (codeOf(error) === 'NotFound') return undefined;
    throw error;
  }
}
