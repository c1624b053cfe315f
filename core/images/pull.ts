import { setMaxListeners } from 'node:events';
import type { ContentStore } from '../content/content.ts';
import { childrenOf, malformed } from './documents.ts';
import type { Downloads } from './downloads.ts';
import { blob } from './gc/labels.ts';
import type { Hold } from './gc/leases.ts';
import {
  CONFIG_TYPES,
  type Descriptor,
  DOCUMENT_LIMIT,
  INDEX_TYPES,
  MANIFEST_TYPES,
  type Platform,
} from './oci.ts';
import type { Repository } from './registry/repository.ts';
import { INDEX_DEPTH_LIMIT, manifestOf, readTree, type Tree, walkTree } from './tree.ts';
import type { Unpacker } from './unpacker.ts';

export interface PullProgress {
  digest: string;
  kind: 'manifest' | 'config' | 'layer';
  /** Every blob of a pull that succeeds ends as `done`. */
  state: 'waiting' | 'downloading' | 'exists' | 'downloaded' | 'unpacking' | 'done';
  offset: number;
  total: number;
}

/** What of an image a pull brings in. */
export interface PullExtent {
  /** The build to take from an index. By default, this host's. */
  platform?: Platform;
  /** Also stores the other builds, without unpacking them. */
  allPlatforms?: boolean;
  /** Names the index whatever the platform, as containerd does, so that pulls of several builds add up. */
  keepIndex?: boolean;
  /** True by default. Otherwise it is left to the first container. */
  unpack?: boolean;
}

export interface PullJob extends PullExtent {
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
  const walk = walkTree(target, job.platform);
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
  const unpacking =
    job.unpack === false
      ? Promise.resolve()
      : job.unpacker.unpack({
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

/** Fetches all that the target lists, and adds the documents of the other builds to the tree. */
async function fetchOtherBuilds(job: PullJob, target: Descriptor, tree: Tree): Promise<void> {
  const seen = new Set([target.digest]);
  const known = new Set(tree.documents.map(({ descriptor }) => descriptor.digest));
  const done = new Set([...known, ...[tree.config, ...tree.layers].map(({ digest }) => digest)]);
  const visit = async (descriptor: Descriptor, depth: number): Promise<void> => {
    const children = childrenOf(descriptor, job.content.read(job.namespace, descriptor.digest));
    if (!known.has(descriptor.digest)) tree.documents.unshift({ descriptor, children });
    for (const child of children) {
      if (seen.has(child.digest)) continue;
      seen.add(child.digest);
      const isDocument = [...INDEX_TYPES, ...MANIFEST_TYPES].includes(child.mediaType);
      if (isDocument && (depth === INDEX_DEPTH_LIMIT || child.size > DOCUMENT_LIMIT)) {
        throw malformed(child.digest, 'it is too large or nested too deeply');
      }
      const kind = isDocument ? 'manifest' : CONFIG_TYPES.includes(child.mediaType) ? 'config' : 'layer';
      if (!done.has(child.digest)) {
        await fetchBlob(job, child, kind);
        report(job, child, kind, 'done');
      }
      if (isDocument) await visit(child, depth + 1);
    }
  };
  await visit(target, 0);
}

/** Whether whoever reads the target for this host, as a container's start does, arrives at a stored image. */
function servesThisHost({ content, namespace }: PullJob, target: Descriptor, tree: Tree): boolean {
  try {
    return readTree(content, namespace, target).config.digest === tree.config.digest;
  } catch {
    return false;
  }
}

/**
 * Brings an image's blobs and snapshots in, under the job's hold. Naming it is left to the caller.
 * The target is the index, or for another platform's build that build's own manifest.
 */
export async function pullTree(job: PullJob): Promise<{ target: Descriptor; tree: Tree }> {
  const { target, tree } = await fetchTree(job);
  await fetchAndUnpackLayers(job, tree);
  const own = job.keepIndex || !job.platform || servesThisHost(job, target, tree);
  if (!own) return { target: manifestOf(tree), tree };
  if (job.allPlatforms) await fetchOtherBuilds(job, target, tree);
  return { target, tree };
}
