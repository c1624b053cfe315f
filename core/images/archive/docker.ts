// The form of `docker save` before release 25: manifest.json lists files, and there is no image manifest.
import { open } from 'node:fs/promises';
import { parseJsonDocument } from '../../base/documents.ts';
import type { BlobId } from '../../content/content.ts';
import { digestOf } from '../../content/digest.ts';
import { parseConfig } from '../documents.ts';
import { blob } from '../gc/labels.ts';
import { type Descriptor, OCI_MANIFEST } from '../oci.ts';
import { formatReference, parseReference } from '../reference.ts';
import { compressionOf, MAGIC_BYTES } from './compression.ts';
import { type ArchiveFiles, invalid, quote } from './files.ts';
import { readDocument } from './graph.ts';
import { withName } from './naming.ts';
import type { Workspace } from './workspace.ts';

export interface DockerEntry {
  Config: string;
  RepoTags: string[];
  Layers: string[];
}

function parseEntries(bytes: Buffer): DockerEntry[] {
  const entries = parseJsonDocument(bytes.toString(), 'manifest.json');
  if (!Array.isArray(entries)) throw invalid('manifest.json must be a list');
  return entries.map((entry, index) => {
    const texts = (field: string): string[] => {
      const value = entry[field] ?? [];
      if (Array.isArray(value) && value.every((item) => typeof item === 'string')) return value;
      throw invalid(`manifest.json: [${index}].${field} must be a list of strings`);
    };
    if (typeof entry?.Config !== 'string') throw invalid(`manifest.json: [${index}].Config must be a string`);
    return { Config: entry.Config, RepoTags: texts('RepoTags'), Layers: texts('Layers') };
  });
}

/** Stores a document that the archive implies but does not hold. */
export async function putDocument(space: Workspace, mediaType: string, bytes: Buffer): Promise<Descriptor> {
  space.hold.add(blob(digestOf(bytes)));
  return { mediaType, ...(await space.content.put(space.namespace, bytes)) };
}

async function compressionOfBlob(
  { content, namespace }: Workspace,
  digest: string,
): Promise<string | undefined> {
  const file = await open(content.path(namespace, digest));
  const { buffer } = await file.read(Buffer.alloc(MAGIC_BYTES)).finally(() => file.close());
  return compressionOf(buffer);
}

async function makeManifest(space: Workspace, files: ArchiveFiles, entry: DockerEntry): Promise<Descriptor> {
  const need = (path: string): BlobId => {
    const found = files.find(path);
    if (found) return found;
    throw invalid(`manifest.json lists ${quote(path)}, which the archive lacks; save the image again`);
  };
  const config = { mediaType: 'application/vnd.oci.image.config.v1+json', ...need(entry.Config) };
  const diffIds = parseConfig(readDocument(space, config), quote(entry.Config)).rootfs.diff_ids;
  const layers: Descriptor[] = [];
  for (const [index, path] of entry.Layers.entries()) {
    const layer = need(path);
    const compression = await compressionOfBlob(space, layer.digest);
    // A compressed layer meets its diff id when it is unpacked.
    if (!compression && layer.digest !== diffIds[index]) {
      throw invalid(
        `${quote(path)}: unexpected digest: got ${layer.digest}, not ${diffIds[index] ?? 'none'}`,
      );
    }
    const suffix = compression ? `+${compression}` : '';
    layers.push({ mediaType: `application/vnd.oci.image.layer.v1.tar${suffix}`, ...layer });
  }
  const manifest = { schemaVersion: 2, mediaType: OCI_MANIFEST, config, layers };
  return putDocument(space, OCI_MANIFEST, Buffer.from(JSON.stringify(manifest)));
}

/** What an index.json would list for the same images. */
export async function convertDocker(
  space: Workspace,
  files: ArchiveFiles,
  listing: Buffer,
): Promise<Descriptor[]> {
  const listed: Descriptor[] = [];
  for (const entry of parseEntries(listing)) {
    const target = await makeManifest(space, files, entry);
    if (entry.RepoTags.length === 0) listed.push(target);
    for (const name of entry.RepoTags) listed.push(withName(target, formatReference(parseReference(name))));
  }
  return listed;
}
