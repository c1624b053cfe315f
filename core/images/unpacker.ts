import { mkdirSync, readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, unlessMissing } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { ContentStore } from '../content/content.ts';
import { unmountAll } from '../linux/mount.ts';
import type { Snapshots } from '../snapshots/snapshots.ts';
import type { Image } from './catalog.ts';
import type { Collector } from './gc/collector.ts';
import { snapshot, snapshotLabel } from './gc/labels.ts';
import type { Hold } from './gc/leases.ts';
import { chainIds, unpackLayers } from './layers/unpack.ts';
import type { Descriptor } from './oci.ts';
import type { Tree } from './tree.ts';

export interface UnpackerParts {
  content: ContentStore;
  snapshots: Snapshots;
  collector: Collector;
  tempDir: string;
}

export interface UnpackJob {
  namespace: string;
  snapshotter: string;
  tree: Tree;
  /** Gains the snapshots, which need it until the config links to them. */
  hold: Hold;
  blobPath(layer: Descriptor): Promise<string>;
  signal?: AbortSignal;
  onProgress?(digest: string, done: boolean): void;
}

/** Turns images into snapshots, and links the two for garbage collection. */
export class Unpacker {
  readonly #parts: UnpackerParts;

  constructor(parts: UnpackerParts) {
    this.#parts = parts;
  }

  /** Unmounts and removes the mount points that a crash left. */
  async recover(log: Logger): Promise<void> {
    const { tempDir } = this.#parts;
    for (const name of unlessMissing(() => readdirSync(tempDir)) ?? []) {
      await unmountAll(join(tempDir, name))
        .then(() => rm(join(tempDir, name), { recursive: true, force: true }))
        .catch((err) => log.warn({ err, name }, 'could not clear what an unpack left'));
    }
  }

  /** The top chain id, if there is nothing left to do. The caller holds the image. */
  async unpacked(namespace: string, image: Image, snapshotter: string): Promise<string | undefined> {
    const { content, snapshots } = this.#parts;
    if (image.config.rootfs.diff_ids.length === 0) return '';
    const name = snapshots.canonicalName(snapshotter);
    const top = content.info(namespace, image.id)?.labels[snapshotLabel(name)];
    if (!top) return undefined;
    const owner = await snapshots.get(name);
    try {
      return (await owner.stat(namespace, top)).name;
    } catch (error) {
      if (codeOf(error) === 'NotFound') return undefined;
      throw error;
    }
  }

  async unpack({
    namespace,
    snapshotter: wanted,
    tree,
    hold,
    blobPath,
    ...options
  }: UnpackJob): Promise<string> {
    const { content, snapshots, collector, tempDir } = this.#parts;
    if (tree.layers.length === 0) return '';
    const name = snapshots.canonicalName(wanted);
    const snapshotter = await snapshots.get(name);
    const diffIds = tree.settings.rootfs.diff_ids;
    hold.add(...chainIds(diffIds).map((id) => snapshot(name, id)));
    collector.watch(namespace, name);
    await collector.removalSettled();
    mkdirSync(tempDir, { recursive: true, mode: 0o700 });
    const layers = tree.layers.map((descriptor, index) => {
      const path = blobPath(descriptor);
      // Nobody awaits the blob of a layer that is already unpacked.
      path.catch(() => {});
      return { descriptor, diffId: diffIds[index] as string, blobPath: path };
    });
    const top = await unpackLayers({ namespace, snapshotter, layers, tempDir, ...options });
    content.label(namespace, tree.config.digest, { [snapshotLabel(name)]: top });
    collector.rootsChanged();
    return top;
  }
}
