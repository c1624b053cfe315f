import type {
  ImageExportStream,
  ImageImportStream,
  ImageReference,
  ImageStore,
} from '../../../../proto/gen/containerd/transfer-types.ts';
import { unlessAborted } from '../../../base/time.ts';
import { nameOf } from '../../../images/archive/naming.ts';
import type { Descriptor } from '../../../images/oci.ts';
import { HOST_PLATFORM } from '../../../images/platform.ts';
import { checkedLabels } from '../labels.ts';
import { receiveBytes, TarSender } from './bytes.ts';
import { type Job, storedImage, unpacksOf, unsupported } from './job.ts';

function namesUnder(prefix: ImageReference, entry: Descriptor): string[] {
  const pinned = prefix.addDigest ? [`${prefix.name}@${entry.digest}`] : [];
  const name = nameOf(entry, prefix.name);
  const fits = prefix.allowOverwrite || [...':@/'].some((next) => name?.startsWith(prefix.name + next));
  if (!name || !fits) return pinned;
  return prefix.skipNamedDigest ? [name] : [name, ...pinned];
}

export async function importImages(job: Job, source: ImageImportStream, store: ImageStore): Promise<void> {
  const bytes = receiveBytes(job.stream(source.stream));
  if (source.forceCompress) throw unsupported('--compress-blobs without --local');
  const { importArchive } = await import('../../../images/archive/import.ts');
  const prefixes = store.extraReferences.filter(({ isPrefix }) => isPrefix);
  const complete = store.extraReferences.filter(({ isPrefix }) => !isPrefix);
  job.progress.status('Importing');
  const imported = await job.images.withWorkspace(job.namespace, job.signal, (space) =>
    importArchive(space, bytes, {
      platforms: store.platforms,
      unpacks: unpacksOf(job, store),
      labels: checkedLabels(store.labels),
      namesFor: (entry) => prefixes.flatMap((prefix) => namesUnder(prefix, entry)),
      indexNames: [store, ...complete].map(({ name }) => name).filter(Boolean),
    }),
  );
  job.progress.status('Completed import');
  for (const { name, target } of imported) job.progress.image('saved', name, target);
}

/** Reports no progress: ctr would draw it into an archive that goes to standard output. */
export async function exportImages(job: Job, store: ImageStore, to: ImageExportStream): Promise<void> {
  const sender = new TarSender(job.stream(to.stream));
  if (to.skipNonDistributable) throw unsupported('--skip-non-distributable without --local');
  if (store.extraReferences.some(({ isPrefix }) => isPrefix)) throw unsupported('exporting by prefix');
  const { exportArchive } = await import('../../../images/archive/export.ts');
  const names = new Set([store, ...store.extraReferences].map(({ name }) => name).filter(Boolean));
  const platforms = to.platforms.length > 0 ? to.platforms : [HOST_PLATFORM];
  await job.images.withWorkspace(job.namespace, job.signal, async (space) => {
    await exportArchive(space, {
      images: [...names].map((name) => storedImage(job, name)),
      platforms: to.allPlatforms ? 'all' : platforms,
      skipDockerManifest: to.skipCompatibilityManifest,
      write: (chunk) => sender.write(chunk),
    });
    await unlessAborted(sender.finish(), space.signal);
  });
}
