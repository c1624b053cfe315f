import type { Labels } from '../../content/content.ts';
import { parseIndex } from '../documents.ts';
import { blob, childLabels } from '../gc/labels.ts';
import {
  CONFIG_TYPES,
  type Descriptor,
  INDEX_TYPES,
  MANIFEST_TYPES,
  OCI_INDEX,
  type Platform,
} from '../oci.ts';
import { formatReference, tryParseReference } from '../reference.ts';
import { readTree } from '../tree.ts';
import { convertDocker, putDocument } from './docker.ts';
import { type ArchiveFiles, invalid, readFiles } from './files.ts';
import { type Survey, survey, wholeBuild, wholeManifests } from './graph.ts';
import { withoutName } from './naming.ts';
import type { Workspace } from './workspace.ts';

export interface ImportOptions {
  /** Each image must be whole for these. With none, any one whole build will do. */
  platforms: Platform[];
  /** Done for each image that has such a build. An empty snapshotter is the namespace's. */
  unpacks: { platform: Platform; snapshotter: string }[];
  /** What to call an entry of the archive's index. */
  namesFor(entry: Descriptor): string[];
  /** What to call the index itself. */
  indexNames?: string[];
  labels?: Labels;
}

export interface Imported {
  name: string;
  target: Descriptor;
}

async function indexOf(space: Workspace, files: ArchiveFiles): Promise<Buffer> {
  const index = files.listings.get('index.json');
  if (index) return index;
  const listing = files.listings.get('manifest.json');
  if (!listing) {
    throw invalid('it has neither index.json nor manifest.json; give an OCI archive or one from docker save');
  }
  const manifests = await convertDocker(space, files, listing);
  return Buffer.from(JSON.stringify({ schemaVersion: 2, mediaType: OCI_INDEX, manifests }));
}

function requireWhole(space: Workspace, target: Descriptor, platforms: Platform[]): void {
  for (const platform of platforms.length > 0 ? platforms : [undefined]) {
    const found = survey(space, target, platform);
    if (wholeManifests(found).length > 0) continue;
    const [lost] = found.missing;
    throw invalid(
      lost ? `it lacks blob ${lost.digest}; save the image again` : `${target.digest} is not an image`,
    );
  }
}

/** Such as a chart, a bill of materials or a builder's attestation: stored, but not a file system. */
function isArtifact({ descriptor, children: [config] }: Survey['documents'][0]): boolean {
  return !CONFIG_TYPES.includes(config?.mediaType ?? '') || descriptor.platform?.os === 'unknown';
}

async function unpack(space: Workspace, target: Descriptor, { unpacks }: ImportOptions): Promise<void> {
  const { content, namespace, hold, signal } = space;
  const blobPath = async ({ digest }: Descriptor): Promise<string> => content.path(namespace, digest);
  for (const { platform, snapshotter: wanted } of unpacks) {
    const snapshotter = wanted || space.snapshotter;
    const build = wholeBuild(space, target, platform);
    if (!build || isArtifact(build)) continue;
    const tree = readTree(content, namespace, build.descriptor);
    await space.unpacker.unpack({ namespace, snapshotter, tree, hold, signal, blobPath });
  }
}

/** Takes in an OCI or `docker save` archive. The names come last and all at once, so a bad archive gives none. */
export async function importArchive(
  space: Workspace,
  source: AsyncIterable<Uint8Array>,
  options: ImportOptions,
): Promise<Imported[]> {
  const { content, namespace, names, hold } = space;
  const index = await indexOf(space, await readFiles(space, source));
  const entries = parseIndex(index, 'index.json').manifests.filter(({ mediaType }) =>
    // A layout may list anything, and an unknown type must not be an error.
    [...INDEX_TYPES, ...MANIFEST_TYPES].includes(mediaType),
  );
  if (entries.length === 0) throw invalid('it lists no image');
  const imported: Imported[] = [];
  const surveys = new Map<string, Survey>();
  const take = (target: Descriptor, called: string[]): void => {
    const found = surveys.get(target.digest) ?? survey(space, target);
    surveys.set(target.digest, found);
    // An archive may leave out blobs that the store has already.
    for (const { digest } of found.present) hold.add(blob(digest));
    for (const name of called) imported.push({ name, target: withoutName(target) });
  };
  for (const entry of entries) {
    take(entry, options.namesFor(entry));
    requireWhole(space, entry, options.platforms);
  }
  if (options.indexNames?.length) take(await putDocument(space, OCI_INDEX, index), options.indexNames);
  if (imported.length === 0) throw invalid('none of its images has a name that fits; use --digests');
  for (const { target } of imported) await unpack(space, target, options);
  space.signal.throwIfAborted();
  space.store.commit(() => {
    for (const { descriptor, children } of [...surveys.values()].flatMap(({ documents }) => documents)) {
      content.label(namespace, descriptor.digest, childLabels(descriptor, children));
    }
    for (const { name, target } of imported) {
      const reference = tryParseReference(name);
      if (reference && formatReference(reference) === name) space.retag(reference, target);
      names.put(namespace, { name, target, labels: options.labels });
    }
  });
  return imported;
}
