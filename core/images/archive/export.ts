import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { type Pack, pack } from 'tar-stream';
import { DavitError } from '../../base/errors.ts';
import { unlessAborted } from '../../base/time.ts';
import { parseDigest } from '../../content/digest.ts';
import { blob } from '../gc/labels.ts';
import { type Descriptor, OCI_INDEX, type Platform } from '../oci.ts';
import { HOST_PLATFORM } from '../platform.ts';
import { tryParseReference } from '../reference.ts';
import type { DockerEntry } from './docker.ts';
import { survey, wholeBuild, wholeManifests } from './graph.ts';
import { withName, withoutName } from './naming.ts';
import type { Workspace } from './workspace.ts';

const CHUNK_BYTES = 256 * 1024;
/** Fixed, so that the same images give the same bytes. */
const HEADER = { mode: 0o644, mtime: new Date(0) };

export interface ExportOptions {
  images: { name?: string; target: Descriptor }[];
  /** The builds that must be there and are written; `stored` takes whatever is. */
  platforms: Platform[] | 'all' | 'stored';
  skipDockerManifest?: boolean;
  /** Awaited, which sets the pace. */
  write(chunk: Uint8Array): Promise<void>;
}

function pathOf({ digest }: Descriptor): string {
  const { algorithm, hex } = parseDigest(digest);
  return `blobs/${algorithm}/${hex}`;
}

function blobsOf(space: Workspace, target: Descriptor, platforms: ExportOptions['platforms']): Descriptor[] {
  return (Array.isArray(platforms) ? platforms : [undefined]).flatMap((platform) => {
    const found = survey(space, target, platform);
    const [lost] = found.missing;
    if (!lost || (platforms === 'stored' && wholeManifests(found).length > 0)) return found.present;
    throw new DavitError('NotFound', `blob ${lost.digest} is not stored; pull each platform that you export`);
  });
}

/** Docker takes one build of each image. */
function dockerEntries(space: Workspace, { images, platforms }: ExportOptions): DockerEntry[] {
  const platform = (Array.isArray(platforms) && platforms[0]) || HOST_PLATFORM;
  const entries = new Map<string, DockerEntry>();
  for (const { name = '', target } of images) {
    const [config, ...layers] = wholeBuild(space, target, platform)?.children ?? [];
    if (!config) continue;
    const entry = entries.get(config.digest) ?? {
      Config: pathOf(config),
      RepoTags: [],
      Layers: layers.map(pathOf),
    };
    entries.set(config.digest, entry);
    const reference = tryParseReference(name);
    if (reference && !reference.digest && !entry.RepoTags.includes(name)) entry.RepoTags.push(name);
  }
  return [...entries.values()];
}

async function* checkedBytes(
  { content, namespace }: Workspace,
  { digest }: Descriptor,
): AsyncGenerator<Buffer> {
  const { algorithm, hex } = parseDigest(digest);
  const hash = createHash(algorithm);
  for await (const chunk of createReadStream(content.path(namespace, digest), {
    highWaterMark: CHUNK_BYTES,
  })) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') === hex) return;
  throw new DavitError('DataLoss', `blob ${digest} was damaged on disk; remove its image and pull it again`);
}

async function fill(
  space: Workspace,
  tar: Pack,
  listings: object,
  blobs: Iterable<Descriptor>,
): Promise<void> {
  for (const [name, value] of Object.entries(listings)) tar.entry({ ...HEADER, name }, JSON.stringify(value));
  for (const descriptor of blobs) {
    const entry = tar.entry({ ...HEADER, name: pathOf(descriptor), size: descriptor.size });
    await pipeline(checkedBytes(space, descriptor), entry);
  }
  tar.finalize();
}

/** Writes an OCI layout that `docker load` reads too. An image with blobs missing fails before the first byte. */
export async function exportArchive(space: Workspace, options: ExportOptions): Promise<void> {
  const { images, platforms } = options;
  for (const { target } of images) space.hold.add(blob(target.digest));
  const blobs = new Map(
    images.flatMap(({ target }) => blobsOf(space, target, platforms)).map((found) => [found.digest, found]),
  );
  const manifests = images.map(({ name, target }) =>
    name ? withName(withoutName(target), name, tryParseReference(name)?.tag) : withoutName(target),
  );
  const listings = {
    'oci-layout': { imageLayoutVersion: '1.0.0' },
    'index.json': { schemaVersion: 2, mediaType: OCI_INDEX, manifests },
    ...(!options.skipDockerManifest && { 'manifest.json': dockerEntries(space, options) }),
  };
  const tar = pack();
  const failure = new AbortController();
  // The packer hides why an entry failed, so the first failure is kept here.
  const fail = (error: Error): void => {
    failure.abort(error);
    tar.destroy(error);
  };
  const send = async (): Promise<void> => {
    for await (const chunk of tar) await unlessAborted(options.write(chunk), space.signal);
  };
  await Promise.all([send().catch(fail), fill(space, tar, listings, blobs.values()).catch(fail)]);
  failure.signal.throwIfAborted();
}
