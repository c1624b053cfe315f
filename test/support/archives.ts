// The entries of the smallest image archives, and an import in this process.
import { Readable } from 'node:stream';
import { importArchive } from '../../core/images/archive/import.ts';
import { nameOf } from '../../core/images/archive/naming.ts';
import type { Images } from '../../core/images/images.ts';
import { type Descriptor, OCI_MANIFEST } from '../../core/images/oci.ts';
import { HOST_PLATFORM } from '../../core/images/platform.ts';
import { digestOf } from './images.ts';
import { makeTar, type TestEntry } from './tar.ts';

/** Is given each JSON document, innermost first, and may change it before its digest is taken. */
type Edit = (json: string) => string;

const LAYER = makeTar([{ name: 'a', data: 'b' }]).toString('latin1');
const PLATFORM = { os: 'linux', architecture: process.arch, variant: '' };
const CONFIG = JSON.stringify({
  ...PLATFORM,
  config: { Env: ['A=1'], User: 'a' },
  rootfs: { type: 'layers', diff_ids: [digestOf(LAYER)] },
});

export function addBlob(entries: TestEntry[], mediaType: string, data: string): Descriptor {
  const digest = digestOf(data);
  entries.push({ name: `blobs/${digest.replace(':', '/')}`, data });
  return { mediaType, digest, size: data.length };
}

export function ociLayout(edit: Edit = String): TestEntry[] {
  const entries: TestEntry[] = [];
  const config = addBlob(entries, 'application/vnd.oci.image.config.v1+json', edit(CONFIG));
  const layers = [addBlob(entries, 'application/vnd.oci.image.layer.v1.tar', LAYER)];
  const manifest = addBlob(entries, OCI_MANIFEST, edit(JSON.stringify({ schemaVersion: 2, config, layers })));
  const inner = JSON.stringify({ manifests: [{ ...manifest, platform: PLATFORM }] });
  const index = addBlob(entries, 'application/vnd.oci.image.index.v1+json', edit(inner));
  const manifests = [{ ...index, annotations: { 'org.opencontainers.image.ref.name': 'one' } }];
  return [...entries, { name: 'index.json', data: edit(JSON.stringify({ schemaVersion: 2, manifests })) }];
}

export function dockerSave(edit: Edit = String): TestEntry[] {
  const listing = [{ Config: 'config', RepoTags: ['app:1'], Layers: ['b/layer.tar'] }];
  return [
    { name: 'config', data: edit(CONFIG) },
    { name: 'a/layer.tar', data: LAYER },
    { name: 'b/layer.tar', flag: '2', link: '/a/layer.tar' },
    { name: 'manifest.json', data: edit(JSON.stringify(listing)) },
  ];
}

/** Into the namespace `n`. Gives the names. */
export async function importInto(images: Images, archive: Buffer): Promise<string[]> {
  const base = 'a.example/app';
  const imported = await images.withWorkspace('n', new AbortController().signal, (space) =>
    importArchive(space, Readable.from([archive]), {
      platforms: [HOST_PLATFORM],
      unpacks: [{ platform: HOST_PLATFORM, snapshotter: '' }],
      namesFor: (entry) => [nameOf(entry, base) ?? `${base}@${entry.digest}`],
    }),
  );
  return imported.map(({ name }) => name);
}
