import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { codeOf, DavitError, wrap } from '../../base/errors.ts';
import { unlessAborted } from '../../base/time.ts';
import type { Snapshotter } from '../../snapshots/contract.ts';
import { type Layer, LayerUnpack } from './layer-unpack.ts';

export type { Layer };

export interface UnpackOptions {
  namespace: string;
  snapshotter: Snapshotter;
  /** Lowest first. */
  layers: Layer[];
  /** Where mount points may be made for the while. */
  tempDir: string;
  signal?: AbortSignal;
  onProgress?(digest: string, done: boolean): void;
}

/** Unpacks under way, by namespace and chain id. They never reject. */
const underWay = new WeakMap<Snapshotter, Map<string, Promise<unknown>>>();

/** For each layer, the id of the stack that ends with it. These name the committed snapshots. */
export function chainIds(diffIds: string[]): string[] {
  let below = '';
  return diffIds.map((diffId) => {
    below = below ? `sha256:${createHash('sha256').update(`${below} ${diffId}`).digest('hex')}` : diffId;
    return below;
  });
}

/**
 * Commits a snapshot for each layer that lacks one, and returns the top one's name; empty with no layers.
 * A snapshot is committed only when it matches its diff id and is on disk. After a failure only the whole
 * layers below it remain. The caller keeps the garbage collector off the chain meanwhile.
 */
export async function unpackLayers(options: UnpackOptions): Promise<string> {
  const diffIds = options.layers.map(({ diffId }) => diffId);
  if (!diffIds.every((diffId) => /^(sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$/.test(diffId))) {
    throw new DavitError('InvalidArgument', "the image's rootfs.diff_ids must be sha256 or sha512 digests");
  }
  // A layer that is skipped never looks at its download.
  for (const { blobPath } of options.layers) blobPath.catch(() => {});
  const names = chainIds(diffIds);
  const failure = new AbortController();
  const signal = AbortSignal.any([failure.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(0, signal);
  let parent = Promise.resolve('');
  const steps = options.layers.map((layer, index) => {
    parent = ensureLayer(
      { ...options, signal },
      { layer, name: names[index] as string, parent, isLowest: index === 0 },
    );
    return parent.catch((error) => failure.abort(error));
  });
  await Promise.all(steps);
  signal.throwIfAborted();
  return parent;
}

interface Step {
  layer: Layer;
  name: string;
  /** Resolves once the layer below is committed. */
  parent: Promise<string>;
  isLowest: boolean;
}

async function ensureLayer(options: UnpackOptions & { signal: AbortSignal }, step: Step): Promise<string> {
  const { namespace, snapshotter, signal, onProgress } = options;
  const { digest } = step.layer.descriptor;
  const running = underWay.get(snapshotter) ?? new Map<string, Promise<unknown>>();
  underWay.set(snapshotter, running);
  const id = `${namespace}/${step.name}`;
  // If the other caller fails or gives up, this one takes over with its own blob.
  for (let other = running.get(id); other; other = running.get(id)) await unlessAborted(other, signal);

  const unpack = async (): Promise<void> => {
    if (await exists(snapshotter, namespace, step.name)) return;
    const blobPath = await unlessAborted(step.layer.blobPath, signal);
    onProgress?.(digest, false);
    await new LayerUnpack({ ...options, ...step, blobPath }).run().catch((error) => {
      throw wrap(`unpack layer ${digest}`, error);
    });
  };
  const done = unpack().finally(() => running.delete(id));
  running.set(
    id,
    done.catch(() => {}),
  );
  await done;
  onProgress?.(digest, true);
  return step.name;
}

async function exists(snapshotter: Snapshotter, namespace: string, name: string): Promise<boolean> {
  try {
    if ((await snapshotter.stat(namespace, name)).kind === 'committed') return true;
  } catch (error) {
    if (codeOf(error) === 'NotFound') return false;
    throw error;
  }
  throw new DavitError(
    'FailedPrecondition',
    `the snapshot ${name} has a layer's name but is not committed; remove it`,
  );
}
