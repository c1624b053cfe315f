import { readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import type { Form } from './extract.ts';
import type { Folders } from './folders.ts';
import { lookAt, parentOf, raw } from './names.ts';

/** For a root that already holds the lower layers: whiteouts delete. This defines what a layer means. */
export class MergedForm implements Form {
  /** What this layer wrote, and the folders above it. */
  readonly #own = new Set<string>();

  wrote(path: string): void {
    for (let at = path; at && !this.#own.has(at); at = parentOf(at)) this.#own.add(at);
  }

  implied(): void {}

  hide(path: string, folders: Folders): void {
    if (!this.#own.has(path)) {
      remove(path);
      folders.forget(path);
    } else if (lookAt(path)?.isDirectory()) this.hideChildren(path, folders);
  }

  hideChildren(path: string, folders: Folders): void {
    for (const child of childrenOf(path)) this.hide(child, folders);
  }

  replace(path: string): void {
    remove(path);
  }

  consultLower(): void {}

  finish(): void {}
}

function childrenOf(path: string): string[] {
  return readdirSync(raw(path), 'latin1').map((name) => `${path}/${name}`);
}

function remove(path: string): void {
  const found = lookAt(path);
  if (found?.isDirectory()) {
    for (const child of childrenOf(path)) remove(child);
    rmdirSync(raw(path));
  } else if (found) unlinkSync(raw(path));
}
