import { setMaxListeners } from 'node:events';
import type { ContentStore } from '../content/content.ts';
import type { Downloads } from './downloads.ts';
import { blob } from './gc/labels.ts';
import type { Hold } from './gc/leases.ts';
import type { Descriptor } from './oci.ts';
import { CONFIG_TYPES } from './oci.ts';
import type { Repository } from './registry/repository.ts';
import { type Tree, walkTree } from './tree.ts';
import type { Unpacker } from './unpacker.ts';

export interface PullProgress {
  digest: string;
  kind: 'manifest' | 'config' | 'layer';
  /** Every blob of a pull that succeeds ends as `done`. */
  state: 'waiting' | 'downloading' | 'exists' | 'downloaded' | 'unpacking' | 'done';
  offset: number;
  total: number;
}

export interface PullJob {
  namespace: string;
  snapshotter: string;
  repository: Repository;
  content: ContentStore;
  downloads: Downloads;
  unpacker: Unpacker;
  hold: Hold;
  signal: AbortSignal;
  onProgress?(progress: PullProgress): void;
}

type Kind = PullProgress['kind'];

function report(job: PullJob, { digest, size }: Descriptor, kind: Kind, state: PullProgress['state']): void {
  job.onProgress?.({ digest, kind, state, offset: state === 'waiting' ? 0 : size, total: size });
}

async function fetchBlob(job: PullJob, descriptor: Descriptor, kind: Kind): Promise<string> {
  const { namespace, repository, signal } = job;
  const { digest, size: total } = descriptor;
  job.hold.add(blob(digest));
  report(job, descriptor, kind, 'waiting');
  const onOffset = (offset: number): void =>
    job.onProgress?.({ digest, kind, state: 'downloading', offset, total });
  const outcome = await job.downloads.fetch({ namespace, repository, descriptor, signal, onOffset });
  report(job, descriptor, kind, outcome);
  return job.content.path(namespace, digest);
}

async function fetchTree(job: PullJob): Promise<{ target: Descriptor; tree: Tree }> {
  const { namespace, content } = job;
  const { descriptor: target, bytes } = await job.repository.resolve(job.signal);
  const walk = walkTree(target);
  let step = walk.next();
  job.hold.add(blob(target.digest));
  await content.put(namespace, bytes, target.digest);
  while (!step.done) {
    const descriptor = step.value;
    const kind = CONFIG_TYPES.includes(descriptor.mediaType) ? 'config' : 'manifest';
    if (descriptor !== target) await fetchBlob(job, descriptor, kind);
    report(job, descriptor, kind, 'done');
    step = walk.next(content.read(namespace, descriptor.digest));
  }
  return { target, tree: step.value };
}

/** Each layer is unpacked as it arrives. The first failure stops the rest, and all have ended on return. */
async function fetchAndUnpackLayers(outer: PullJob, tree: Tree): Promise<void> {
  const failure = new AbortController();
  const job = { ...outer, signal: AbortSignal.any([outer.signal, failure.signal]) };
  setMaxListeners(0, job.signal);
  const layers = new Map(tree.layers.map((layer) => [layer.digest, layer]));
  const paths = new Map([...layers].map(([digest, layer]) => [digest, fetchBlob(job, layer, 'layer')]));
  const finished = new Set<string>();
  const unpacking = job.unpacker.unpack({
    namespace: job.namespace,
    snapshotter: job.snapshotter,
    tree,
    hold: job.hold,
    signal: job.signal,
    blobPath: ({ digest }) => paths.get(digest) as Promise<string>,
    onProgress: (digest, done) => {
      // A layer can be unpacked already and yet lack its blob; it is done when it has both.
      const show = (): void => {
        if (finished.has(digest)) return;
        if (done) finished.add(digest);
        report(job, layers.get(digest) as Descriptor, 'layer', done ? 'done' : 'unpacking');
      };
      paths
        .get(digest)
        ?.then(show)
        .catch(() => {});
    },
  });
  await Promise.all(
    [...paths.values(), unpacking].map((work) => work.catch((error) => failure.abort(error))),
  );
  failure.signal.throwIfAborted();
  for (const [digest, layer] of layers) if (!finished.has(digest)) report(job, layer, 'layer', 'done');
}

/** Brings an image's blobs and snapshots in, under the job's hold. Naming it is left to the caller. */
export async function pullTree(job: PullJob): Promise<{ target: Descriptor; tree: Tree }> {
  const pulled = await fetchTree(job);
  await fetchAndUnpackLayers(job, pulled.tree);
  return pulled;
}
