import { setMaxListeners } from 'node:events';
import { DavitError } from '../base/errors.ts';
import type { ContentStore } from '../content/content.ts';
import type { Store } from '../store/store.ts';
import { childrenOf } from './documents.ts';
import { type Descriptor, INDEX_TYPES, type Platform } from './oci.ts';
import type { Reference } from './reference.ts';
import { openRepository, type RegistryOptions, type Repository } from './registry/repository.ts';
import { Uploader } from './registry/upload.ts';
import { noteSource, otherSources } from './sources.ts';
import { INDEX_DEPTH_LIMIT, manifestOf, readTree } from './tree.ts';

/** Layers whose licence keeps them out of other registries. */
const FOREIGN_LAYER = /\.(?:nondistributable|foreign)\./;

export interface PushProgress {
  digest: string;
  /** Every blob of a push that succeeds ends in one of the last three. */
  state: 'waiting' | 'uploading' | 'exists' | 'mounted' | 'uploaded';
  offset: number;
  total: number;
}

export interface PushOptions extends RegistryOptions {
  /** The name in the registry. By default, the image's own. */
  to?: string;
  /** Pushes this build of an index alone. */
  platform?: Platform;
  signal?: AbortSignal;
  onProgress?(progress: PushProgress): void;
}

export interface Pushed {
  name: string;
  target: Descriptor;
  /** The image is an index whose other builds are neither here nor there, so one build went in its place. */
  reduced: boolean;
}

export interface PushJob extends PushOptions {
  store: Store;
  content: ContentStore;
  namespace: string;
  reference: Reference;
  target: Descriptor;
  certsDir: string;
  signal: AbortSignal;
}

interface Plan {
  /** Each after all that it lists. */
  manifests: Map<string, Descriptor>;
  blobs: Map<string, Descriptor>;
}

/** Adds what `descriptor` needs to the plan. False if a manifest is neither stored nor in the registry. */
async function gather(
  job: PushJob & { uploader: Uploader },
  plan: Plan,
  descriptor: Descriptor,
  depth = 0,
): Promise<boolean> {
  const { content, namespace, uploader } = job;
  const { digest, mediaType } = descriptor;
  if (plan.manifests.has(digest)) return true;
  if (depth > INDEX_DEPTH_LIMIT) throw new DavitError('InvalidArgument', 'indexes are nested too deeply');
  if (!content.info(namespace, digest)) return uploader.hasManifest(digest);
  const children = childrenOf(descriptor, content.read(namespace, digest));
  if (INDEX_TYPES.includes(mediaType)) {
    for (const child of children) if (!(await gather(job, plan, child, depth + 1))) return false;
  } else {
    const blobs = children.filter((child) => !FOREIGN_LAYER.test(child.mediaType) || !('urls' in child));
    const whole = blobs.every((child) => content.info(namespace, child.digest));
    if (!whole && depth > 0) return uploader.hasManifest(digest);
    for (const child of blobs) plan.blobs.set(child.digest, child);
  }
  plan.manifests.set(digest, descriptor);
  return true;
}

async function planFor(job: PushJob, uploader: Uploader): Promise<Plan & Omit<Pushed, 'name'>> {
  const { content, namespace, platform, reference } = job;
  const build = (): Descriptor => manifestOf(readTree(content, namespace, job.target, platform));
  const attempt = async (target: Descriptor): Promise<(Plan & { target: Descriptor }) | undefined> => {
    const plan: Plan = { manifests: new Map(), blobs: new Map() };
    return (await gather({ ...job, uploader }, plan, target)) ? { ...plan, target } : undefined;
  };
  const whole = await attempt(platform ? build() : job.target);
  const plan = whole ?? (await attempt(build()));
  if (!plan) throw new DavitError('NotFound', 'its manifest is not here; pull the image again');
  if (reference.digest && reference.digest !== plan.target.digest) {
    throw new DavitError(
      'InvalidArgument',
      `what would be pushed is ${plan.target.digest}; push it to a tag`,
    );
  }
  return { ...plan, reduced: !whole };
}

function report(
  job: PushJob,
  { digest, size }: Descriptor,
  state: PushProgress['state'],
  offset = size,
): void {
  job.onProgress?.({ digest, state, offset, total: size });
}

async function pushThrough(job: PushJob, repository: Repository): Promise<Omit<Pushed, 'name'>> {
  const { store, content, namespace, reference } = job;
  const failure = new AbortController();
  const signal = AbortSignal.any([job.signal, failure.signal]);
  setMaxListeners(0, signal);
  const uploader = new Uploader(repository.pushSession(), signal);
  // One request alone settles the scheme and the login for the parallel ones.
  await uploader.hasManifest(job.target.digest);
  const { manifests, blobs, target, reduced } = await planFor(job, uploader);
  const pushBlob = async (descriptor: Descriptor): Promise<void> => {
    report(job, descriptor, 'waiting', 0);
    const upload = {
      descriptor,
      path: () => content.path(namespace, descriptor.digest),
      sources: otherSources(job, descriptor.digest),
      onOffset: (offset: number) => report(job, descriptor, 'uploading', offset),
    };
    report(job, descriptor, await repository.slots.run(() => uploader.putBlob(upload), signal));
  };
  await Promise.all([...blobs.values()].map((each) => pushBlob(each).catch((error) => failure.abort(error))));
  signal.throwIfAborted();
  for (const [digest, descriptor] of manifests) {
    const name = digest === target.digest ? (reference.digest ?? reference.tag ?? digest) : digest;
    await uploader.putManifest(name, descriptor, content.read(namespace, digest));
    report(job, descriptor, 'uploaded');
  }
  store.commit(() => noteSource(job, blobs.keys()));
  return { target, reduced };
}

/** Blobs go first and the tag last, so the registry never names half an image. */
export async function pushTree(job: PushJob): Promise<Omit<Pushed, 'name'>> {
  const repository = await openRepository({ ...job, actions: 'pull,push' });
  return pushThrough(job, repository).finally(() => repository.close());
}
