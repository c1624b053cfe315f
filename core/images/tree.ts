import { DavitError } from '../base/errors.ts';
import type { ContentStore } from '../content/content.ts';
import { malformed, notAnImage, parseConfig, parseIndex, parseManifest } from './documents.ts';
import {
  type Descriptor,
  DOCUMENT_LIMIT,
  type ImageConfig,
  INDEX_TYPES,
  MANIFEST_TYPES,
  type Manifest,
  type Platform,
} from './oci.ts';
import { chooseManifest } from './platform.ts';

export const INDEX_DEPTH_LIMIT = 8;

/** The blobs that make up an image on this platform. */
export interface Tree extends Manifest {
  /** From the target down to the image manifest, each with what it lists. */
  documents: { descriptor: Descriptor; children: Descriptor[] }[];
  settings: ImageConfig;
}

/** Yields each document it needs and is given its bytes, so that one walk serves disk and network. */
export function* walkTree(target: Descriptor, platform?: Platform): Generator<Descriptor, Tree, Buffer> {
  const documents: Tree['documents'] = [];
  let descriptor = target;
  while (INDEX_TYPES.includes(descriptor.mediaType)) {
    const source = `index ${descriptor.digest}`;
    if (documents.length === INDEX_DEPTH_LIMIT) throw malformed(source, 'indexes are nested too deeply');
    const { manifests } = parseIndex(yield withinLimit(descriptor), source);
    documents.push({ descriptor, children: manifests });
    descriptor = chooseManifest(manifests, platform);
  }
  if (!MANIFEST_TYPES.includes(descriptor.mediaType)) throw notAnImage(descriptor);
  const { config, layers } = parseManifest(yield withinLimit(descriptor), `manifest ${descriptor.digest}`);
  documents.push({ descriptor, children: [config, ...layers] });
  const source = `config ${config.digest}`;
  const settings = parseConfig(yield withinLimit(config), source);
  const diffIds = settings.rootfs.diff_ids.length;
  if (diffIds !== layers.length) throw malformed(source, `${diffIds} diff ids for ${layers.length} layers`);
  if (settings.os && settings.os !== 'linux') {
    const os = JSON.stringify(settings.os.slice(0, 40));
    throw new DavitError('FailedPrecondition', `the image is for ${os}; use a Linux image`);
  }
  const { os = 'linux', architecture, variant } = settings;
  // With no index to choose from, the config says what the image is for.
  if (platform && architecture && descriptor === target) {
    chooseManifest(
      [{ ...target, platform: { os, architecture, variant: variant ?? platform.variant } }],
      platform,
    );
  }
  return { documents, config, layers, settings };
}

/** The image manifest that the walk ended at. */
export function manifestOf({ documents }: Tree): Descriptor {
  return (documents.at(-1) as Tree['documents'][number]).descriptor;
}

export function withinLimit(descriptor: Descriptor): Descriptor {
  if (descriptor.size <= DOCUMENT_LIMIT) return descriptor;
  throw malformed(descriptor.digest, `${descriptor.size} bytes is over the limit of ${DOCUMENT_LIMIT}`);
}

export function readTree(
  content: ContentStore,
  namespace: string,
  target: Descriptor,
  platform?: Platform,
): Tree {
  const walk = walkTree(target, platform);
  let step = walk.next();
  while (!step.done) step = walk.next(content.read(namespace, step.value.digest));
  return step.value;
}
