// Mounts of images and containers for other processes, read-only unless they ask.
import { readdirSync, realpathSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { codeOf, DavitError, unlessMissing } from '../base/errors.ts';
import { KeyedLock } from '../base/locks.ts';
import { snapshot } from '../images/gc/labels.ts';
import { type Mount, mountAll, unmountAll, withMounts } from '../linux/mount.ts';
import { mountTable } from '../linux/mount-table.ts';
import type { Store } from '../store/store.ts';
import type { Table } from '../store/table.ts';
import { newId } from './catalog.ts';
import type { Container } from './container/container.ts';
import { reattachRootfs } from './container/rootfs-detach.ts';
import type { Context } from './context.ts';

type Use = (path: string) => Promise<void>;
type Access = { writable: boolean };
type LoanParts = Pick<Context, 'paths' | 'log' | 'images' | 'snapshots'> & { store: Store };

/** Not recursive, so it shows what lies beneath a container's volumes. */
function bindOf(source: string, { writable }: Access): Mount {
  return { type: 'bind', source, options: [writable ? 'rw' : 'ro', 'nosuid', 'nodev', 'noexec', 'private'] };
}

/** Where the container's tree is to be seen now, if anywhere. */
function liveRoot(container: Container): string | undefined {
  // A client may bring a folder in place of mounts.
  const folder = container.record.supplied?.rootfs.length === 0 && container.spec().root.path;
  if (folder) return resolve(container.bundleDir, folder);
  const path = unlessMissing(() => realpathSync.native(container.rootfsDir));
  return mountTable().find(({ point }) => point === path)?.point;
}

export class Loans {
  readonly #parts: LoanParts;
  readonly #folder: string;
  /** The snapshotter of each view, stored before the view is made. */
  readonly #views: Table<string>;
  readonly #turns = new KeyedLock();

  constructor(parts: LoanParts) {
    this.#parts = parts;
    this.#folder = join(parts.paths.stateDir, 'loans');
    this.#views = parts.store.table('lent-views');
  }

  async lendImage(namespace: string, reference: string, use: Use): Promise<void> {
    const { images, snapshots, store } = this.#parts;
    const image = images.find(namespace, reference);
    if (!image)
      throw new DavitError('NotFound', `image ${JSON.stringify(reference)} is not here; pull it first`);
    const name = snapshots.defaultIn(namespace);
    const key = `loan-${newId()}`;
    store.commit(() => this.#views.put(namespace, key, name));
    const releaseImage = images.hold(namespace, image);
    const hold = images.leases.hold(namespace);
    hold.add(snapshot(name, key));
    try {
      const parent = await images.unpack(namespace, image, name);
      await this.#mount(
        await (await snapshots.get(name)).view(namespace, key, parent),
        { writable: false },
        use,
      );
    } finally {
      await this.#removeView(namespace, key, name);
      hold.release();
      releaseImage();
    }
  }

  /** A disk image must not be mounted twice, so loans of one container take turns, and share its own mount. */
  lendContainer(container: Container, access: Access, use: Use): Promise<void> {
    return this.#turns.run(container.id, async () => {
      const { loan } = await container.exclusively('runtime', async () => {
        await reattachRootfs(container);
        const root = liveRoot(container);
        if (root) return this.#lendLive(container, bindOf(root, access), use);
        // The lock is kept, so that a start or a removal waits.
        await this.#mount(await this.#mountsOf(container), access, use);
        return { loan: undefined };
      });
      await loan;
    });
  }

  /** Unmounts what the last daemon lent. Call it before any container is mounted or removed. */
  async unmountLeftovers(): Promise<void> {
    for (const name of unlessMissing(() => readdirSync(this.#folder)) ?? []) {
      const path = join(this.#folder, name);
      await unmountAll(path)
        .then(() => rmdir(path))
        .catch((err) => this.#parts.log.warn({ err, path }, 'could not clear what a loan left'));
    }
  }

  /** Call it once plugins can start, and before the first loan. Never rejects. */
  async removeLeftoverViews(): Promise<void> {
    for (const { namespace, key, value } of [...this.#views.entries()])
      await this.#removeView(namespace, key, value);
  }

  async #mountsOf({ id, namespace, record }: Container): Promise<Mount[]> {
    if (record.supplied?.rootfs.length) return record.supplied.rootfs;
    return (await this.#parts.snapshots.get(record.snapshotter)).mounts(namespace, id);
  }

  /** Resolves once the mount is made, as the container must stay free to end. */
  #lendLive(container: Container, bind: Mount, use: Use): Promise<{ loan: Promise<void> }> {
    return new Promise((mounted, reject) => {
      const loan = withMounts([bind], this.#folder, async (path) => {
        mounted({ loan });
        await use(path);
        if (container.record.removing)
          throw new DavitError('Aborted', 'the container was removed while its files were in use');
      });
      loan.catch(reject);
    });
  }

  #mount(mounts: Mount[], access: Access, use: Use): Promise<void> {
    return withMounts(mounts, this.#folder, async (path) => {
      await mountAll([bindOf(path, access)], path);
      await use(path);
    });
  }

  async #removeView(namespace: string, key: string, name: string): Promise<void> {
    const { snapshots, store, images, log } = this.#parts;
    try {
      await (await snapshots.get(name)).remove(namespace, key).catch((error: unknown) => {
        if (codeOf(error) !== 'NotFound') throw error;
      });
      store.commit(() => this.#views.remove(namespace, key));
      images.collectSoon();
    } catch (err) {
      log.warn({ err, key }, 'could not remove a lent view; the next daemon will try again');
    }
  }
}
