import { join } from 'node:path';
import { DavitError, wrap } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { Paths } from '../base/paths.ts';
import type { ContentStore } from '../content/content.ts';
import type { Snapshots } from '../snapshots/snapshots.ts';
import type { Store } from '../store/store.ts';
import type { Workspace } from './archive/workspace.ts';
import { Catalog, type Image } from './catalog.ts';
import { Downloads } from './downloads.ts';
import { Collector } from './gc/collector.ts';
import { blob, childLabels } from './gc/labels.ts';
import { Leases } from './gc/leases.ts';
import { Names } from './names.ts';
import type { Descriptor, ImageConfig } from './oci.ts';
import { type PullExtent, type PullProgress, pullTree } from './pull.ts';
import type { Pushed, PushOptions } from './push.ts';
import { formatReference, parseReference, type Reference, tryParseReference } from './reference.ts';
import type { Credentials } from './registry/auth.ts';
import type { RegistryOptions } from './registry/repository.ts';
import type { Access } from './registry/session.ts';
import { noteSource } from './sources.ts';
import { readTree, type Tree } from './tree.ts';
import { Unpacker } from './unpacker.ts';
import { measureImages } from './usage.ts';
import { Work } from './work.ts';

export type { Credentials, Descriptor, Image, ImageConfig, PullProgress };

export interface ImagesOptions {
  store: Store;
  content: ContentStore;
  snapshots: Snapshots;
  paths: Paths;
  log: Logger;
}

export interface PullOptions extends RegistryOptions, PullExtent {
  snapshotter?: string;
  signal?: AbortSignal;
  onProgress?(progress: PullProgress): void;
}

/** Pulls, finds, unpacks and removes images. */
export class Images {
  readonly names: Names;
  readonly leases: Leases;
  readonly #options: ImagesOptions;
  readonly #catalog: Catalog;
  readonly #collector: Collector;
  readonly #downloads: Downloads;
  readonly #unpacker: Unpacker;
  readonly #work: Work;

  constructor(options: ImagesOptions) {
    const { store, content, snapshots, paths, log } = options;
    const names = new Names(store, (namespace) => {
      this.#catalog.invalidate(namespace);
      collector.rootsChanged();
    });
    const leases = new Leases(store, {
      grown: () => collector.rootsChanged(),
      released: () => collector.collectSoon(),
      expiryChanged: () => collector.awaitExpiry(),
    });
    content.watch((namespace, digests) => {
      this.#catalog.invalidate(namespace, digests);
      collector.rootsChanged();
    });
    const collector: Collector = new Collector(store, { content, snapshots, names, leases, log });
    this.names = names;
    this.leases = leases;
    this.#options = options;
    this.#collector = collector;
    this.#catalog = new Catalog({ names, content, log });
    this.#work = new Work(leases, collector);
    this.#downloads = new Downloads(content);
    this.#unpacker = new Unpacker({ content, snapshots, collector, tempDir: join(paths.stateDir, 'unpack') });
  }

  /** Fetches and unpacks an image. It gets its name last, so a named image is always whole. */
  async pull(namespace: string, name: string, options: PullOptions = {}): Promise<Image> {
    const { content, snapshots, paths } = this.#options;
    const { snapshotter = snapshots.defaultIn(namespace), certsDir = paths.certsDir } = options;
    const reference = parseReference(name);
    await snapshots.get(snapshotter);
    return this.#work
      .run(namespace, options.signal, async (hold, signal) => {
        const { openRepository } = await import('./registry/repository.ts');
        const repository = await openRepository({ ...options, reference, certsDir });
        const parts = { content, repository, downloads: this.#downloads, unpacker: this.#unpacker };
        const job = { ...options, ...parts, namespace, snapshotter, hold, signal };
        const { target, tree } = await pullTree(job).finally(() => repository.close());
        this.#register(namespace, reference, target, tree);
        return this.#catalog.find(namespace, tree.config.digest) as Image;
      })
      .catch((error) => {
        throw wrap(`pull ${formatReference(reference)}`, error);
      });
  }

  /** Sends a stored image to a registry. `name` is as for `find`. */
  async push(namespace: string, name: string, options: PushOptions = {}): Promise<Pushed> {
    const { store, content, paths } = this.#options;
    const target = this.#targetOf(namespace, name);
    const reference = parseReference(options.to || name);
    if (!options.to && !this.#stored(namespace, name) && !reference.digest) {
      throw new DavitError('InvalidArgument', `${name} is an image id; give a name to push it to`);
    }
    const job = { ...options, store, content, namespace, reference, target };
    return this.#work
      .run(namespace, options.signal, async (hold, signal) => {
        hold.add(blob(target.digest));
        const { pushTree } = await import('./push.ts');
        const pushed = await pushTree({ ...job, certsDir: options.certsDir ?? paths.certsDir, signal });
        return { ...pushed, name: formatReference(reference) };
      })
      .catch((error) => {
        throw wrap(`push ${formatReference(reference)}`, error);
      });
  }

  /** Gives an image one more name, and returns it completed. An image that had it stays under its digest. */
  tag(namespace: string, source: string, name: string): string {
    const reference = parseReference(name);
    if (reference.digest) throw new DavitError('InvalidArgument', `${name} has a digest; give NAME[:TAG]`);
    const target = this.#targetOf(namespace, source);
    this.#options.store.commit(() => this.#name(namespace, reference, target));
    return formatReference(reference);
  }

  /** The bytes of one object in a registry. */
  async *fetchObject(access: Access, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const { fetchObject } = await import('./fetch-object.ts');
    yield* fetchObject(access, this.#options.paths.certsDir, signal);
  }

  /** Takes a name, short or complete, an id with or without `sha256:`, or a prefix that fits one id. */
  find(namespace: string, nameOrId: string): Image | undefined {
    return this.#catalog.find(namespace, nameOrId);
  }

  list(namespace: string): Image[] {
    return this.#catalog.list(namespace);
  }

  /** Returns the top chain id, or '' for an image with no layers. `hold` the image while you use it. */
  async unpack(namespace: string, image: Image, wanted: string): Promise<string> {
    const { content, snapshots } = this.#options;
    const snapshotter = wanted || snapshots.defaultIn(namespace);
    const top = await this.#unpacker.unpacked(namespace, image, snapshotter);
    if (top !== undefined) return top;
    return this.#work.run(namespace, undefined, (hold, signal) => {
      hold.add(blob(image.target.digest));
      const tree = readTree(content, namespace, image.target);
      const blobPath = async ({ digest }: Descriptor): Promise<string> => content.path(namespace, digest);
      return this.#unpacker.unpack({ namespace, snapshotter, tree, hold, signal, blobPath });
    });
  }

  /** Runs an import or an export. What a failed one brought is gone when this rejects. */
  withWorkspace<T>(namespace: string, outer: AbortSignal, job: (space: Workspace) => Promise<T>): Promise<T> {
    const { store, content, snapshots } = this.#options;
    const retag: Workspace['retag'] = (reference, target) => this.#name(namespace, reference, target);
    const snapshotter = snapshots.defaultIn(namespace);
    const parts = {
      namespace,
      store,
      content,
      snapshotter,
      retag,
      names: this.names,
      unpacker: this.#unpacker,
    };
    return this.#work
      .run(namespace, outer, (hold, signal) => job({ ...parts, hold, signal }))
      .catch(async (error) => {
        await this.collect();
        throw error;
      });
  }

  /** Keeps an image's blobs and snapshots, even if it is removed, until the result is called. */
  hold(namespace: string, image: Image): () => void {
    const hold = this.leases.hold(namespace);
    hold.add(blob(image.target.digest));
    return hold.release;
  }

  /** Removes every name of an image, and then what nothing else uses. Repeatable. */
  async remove(namespace: string, id: string): Promise<void> {
    const image = this.find(namespace, id);
    if (image) await this.#removeNames(namespace, this.#catalog.namesOf(namespace, image.id));
  }

  /** Removes one name, short or complete. The image goes with its last name. Says whether it was there. */
  async removeName(namespace: string, name: string): Promise<boolean> {
    const reference = tryParseReference(name);
    const spellings = reference ? [name, formatReference(reference)] : [name];
    const stored = spellings.find((spelling) => this.names.get(namespace, spelling));
    if (stored) await this.#removeNames(namespace, [stored]);
    return stored !== undefined;
  }

  /** Blobs and unpacked layers. A layer is measured the first time only. */
  usage(): Promise<{ bytes: number; inodes: number }> {
    return measureImages(this.#options, this.#collector.scopes());
  }

  /** Unmounts what a crash in an unpack left mounted. Call it before any other use. */
  recover(): Promise<void> {
    return this.#unpacker.recover(this.#options.log);
  }

  /** Await it between claiming a snapshot and making it, so that it is collected in time and not before. */
  async expectSnapshots(namespace: string, snapshotter: string): Promise<void> {
    this.#collector.watch(namespace, snapshotter);
    await this.#collector.removalSettled();
  }

  /** Collects garbage now. */
  collect(): Promise<void> {
    return this.#collector.collect();
  }

  /** Call it when a client has deleted something. With `sync`, resolves once what that freed is gone. */
  async collectAfterDelete(namespace: string, sync: boolean): Promise<void> {
    this.leases.endSparing(namespace);
    if (sync) await this.collect();
    else this.#collector.garbageMade();
  }

  /** Call it when a client has cut a link, which may have left garbage. */
  collectAfterChange(): void {
    this.#collector.garbageMade();
  }

  /** Call it when a container is gone. Costs nothing unless a removed image was still in use. */
  collectSoon(): void {
    this.#collector.collectSoon();
  }

  /** Cancels pulls and unpacks. Nothing touches the store once this resolves. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#work.close(), this.#collector.close()]);
  }

  #register(namespace: string, reference: Reference, target: Descriptor, tree: Tree): void {
    const { store, content } = this.#options;
    store.commit(() => {
      for (const { descriptor, children } of tree.documents) {
        content.label(namespace, descriptor.digest, childLabels(descriptor, children));
      }
      noteSource(
        { content, namespace, reference },
        [tree.config, ...tree.layers].map(({ digest }) => digest),
      );
      this.#name(namespace, reference, target);
    });
  }

  #stored(namespace: string, name: string): Descriptor | undefined {
    const reference = tryParseReference(name);
    return (
      this.names.get(namespace, name) ??
      (reference && this.names.get(namespace, formatReference(reference)))
    )?.target;
  }

  /** One image can have names with different targets, so the name's own comes first. */
  #targetOf(namespace: string, name: string): Descriptor {
    const target = this.#stored(namespace, name) ?? this.find(namespace, name)?.target;
    if (target) return target;
    throw new DavitError(
      'NotFound',
      `there is no image ${JSON.stringify(name)} in namespace ${namespace}; see davit images ls`,
    );
  }

  #name(namespace: string, reference: Reference, target: Descriptor): void {
    const name = formatReference(reference);
    // An image that loses its tag stays under its digest, as callers may still have its id.
    const old = this.names.get(namespace, name)?.target;
    if (old && old.digest !== target.digest) {
      this.names.put(namespace, {
        name: formatReference({ ...reference, digest: old.digest }),
        target: old,
      });
    }
    this.names.put(namespace, { name, target });
  }

  async #removeNames(namespace: string, names: string[]): Promise<void> {
    this.names.remove(namespace, names);
    await this.collectAfterDelete(namespace, true);
  }
}
