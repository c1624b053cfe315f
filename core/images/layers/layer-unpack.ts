import { randomUUID } from 'node:crypto';
import { codeOf, DavitError } from '../../base/errors.ts';
import { unlessAborted } from '../../base/time.ts';
import { type Mount, type Snapshotter, UNPACK_LABEL } from '../../snapshots/contract.ts';
import { rootLabel } from '../gc/labels.ts';
import { applyLayer, withRoot } from './apply.ts';
import { flushLayer } from './flush.ts';
import type { Applied } from './jobs.ts';
import { runJob } from './threads.ts';

export interface Layer {
  descriptor: { mediaType: string; digest: string; size: number };
  diffId: string;
  /** Resolves once the blob is stored. Read only if the layer has to be unpacked. */
  blobPath: Promise<string>;
}

interface Task {
  namespace: string;
  snapshotter: Snapshotter;
  layer: Layer;
  blobPath: string;
  name: string;
  parent: Promise<string>;
  isLowest: boolean;
  tempDir: string;
  signal: AbortSignal;
}

/** Turns one layer into one committed snapshot, or leaves nothing. */
export class LayerUnpack {
  readonly #task: Task;
  readonly #algorithm: string;

  constructor(task: Task) {
    this.#task = task;
    this.#algorithm = task.layer.diffId.slice(0, task.layer.diffId.indexOf(':'));
  }

  async run(): Promise<void> {
    if (this.#task.snapshotter.stacksLayers && !this.#task.isLowest) {
      try {
        return await this.#besideParent();
      } catch (error) {
        if (codeOf(error) !== 'Aborted') throw error;
      }
    }
    await this.#onParent();
  }

  async #onParent(): Promise<void> {
    const { blobPath, tempDir, signal } = this.#task;
    await this.#withScratch(
      'prepare',
      await unlessAborted(this.#task.parent, signal),
      async (mounts, key) => {
        this.#verify(await applyLayer({ blobPath, mounts, tempDir, algorithm: this.#algorithm, signal }));
        await this.#commit(key);
      },
    );
  }

  /** Does the bulk of the work without waiting for the layers below. */
  #besideParent(): Promise<void> {
    const { blobPath, tempDir, signal } = this.#task;
    return this.#withScratch('prepare', '', async (mounts, key) => {
      const parent = await withRoot(mounts, tempDir, async (root) => {
        const { unsettled, ...applied } = await runJob(
          'applyOverlay',
          { blobPath, root, algorithm: this.#algorithm },
          signal,
        );
        this.#verify(applied);
        // Flushed now, so that the disk works while other layers are still being written.
        await flushLayer(root);
        const below = await unlessAborted(this.#task.parent, signal);
        await this.#withScratch('view', below, (view) =>
          withRoot(view, tempDir, (lower) => runJob('settle', { root, lower, unsettled }, signal)),
        );
        await flushLayer(root);
        return below;
      });
      await this.#commit(key, parent);
    });
  }

  #verify({ diffId }: Applied): void {
    const expected = this.#task.layer.diffId;
    if (diffId === expected) return;
    throw new DavitError(
      'InvalidArgument',
      `its diff id is ${diffId} but the image says ${expected}; rebuild the image`,
    );
  }

  async #commit(key: string, parent?: string): Promise<void> {
    const { snapshotter, namespace, name } = this.#task;
    try {
      await snapshotter.commit(namespace, name, key, {}, parent);
    } catch (error) {
      // An outside client may have unpacked the same layer meanwhile.
      if (codeOf(error) !== 'AlreadyExists') throw error;
    }
  }

  /** Lends `work` a snapshot, and removes it afterwards unless it was committed. */
  async #withScratch(
    how: 'prepare' | 'view',
    parent: string,
    work: (mounts: Mount[], key: string) => Promise<void>,
  ): Promise<void> {
    const { snapshotter, namespace, name } = this.#task;
    const key = `unpack-${randomUUID()}`;
    const labels = { [UNPACK_LABEL]: name, ...rootLabel() };
    const mounts = await snapshotter[how](namespace, key, parent, labels);
    try {
      await work(mounts, key);
    } finally {
      // A failure here must not hide the first one; the label has the next start finish the job.
      await snapshotter.remove(namespace, key).catch(() => {});
    }
  }
}
