import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, renameSync, statSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { unlessMissing } from '../base/errors.ts';
import { isDigest } from './digest.ts';
import { blobFolder, blobPath } from './layout.ts';

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}

/** The blob files, which all namespaces share. A file is here only once it is verified and on disk. */
export class Blobs {
  readonly #root: string;
  readonly #folder: string;
  readonly #trash: string;
  /** Files that are in place but that no record names yet. */
  readonly #arriving = new Set<{ digest: string }>();

  constructor(root: string) {
    this.#root = root;
    this.#folder = blobFolder(root);
    this.#trash = join(root, 'trash');
    for (const folder of [join(this.#folder, 'sha256'), this.#trash]) {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
    }
  }

  path(digest: string): string {
    return blobPath(this.#root, digest);
  }

  size(digest: string): number | undefined {
    return statSync(this.path(digest), { throwIfNoEntry: false })?.size;
  }

  /** Moves a verified, synced file in, and keeps it from `removeExcept` until `record` has run. */
  async admit<T>(file: string, digest: string, record: () => T): Promise<T> {
    const arrival = { digest };
    this.#arriving.add(arrival);
    try {
      const path = this.path(digest);
      if (mkdirSync(dirname(path), { recursive: true, mode: 0o700 })) await syncFolder(this.#folder);
      await rename(file, path);
      await syncFolder(dirname(path));
      return record();
    } finally {
      this.#arriving.delete(arrival);
    }
  }

  /** Unwanted files leave their place before this first yields; the slow unlinking comes after. */
  async removeExcept(wanted: Set<string>): Promise<void> {
    const arriving = new Set(Array.from(this.#arriving, ({ digest }) => digest));
    for (const algorithm of readdirSync(this.#folder)) {
      for (const hex of readdirSync(join(this.#folder, algorithm))) {
        const digest = `${algorithm}:${hex}`;
        if (isDigest(digest) && !wanted.has(digest) && !arriving.has(digest)) this.discard(this.path(digest));
      }
    }
    for (const name of readdirSync(this.#trash)) {
      await rm(join(this.#trash, name), { recursive: true, force: true });
    }
  }

  /** Frees a path at once. Its space comes back at the next `removeExcept`. */
  discard(path: string): void {
    unlessMissing(() => renameSync(path, join(this.#trash, randomUUID())));
  }
}
