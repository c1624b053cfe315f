import { readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import type { Form } from './extract.ts';
import { lookAt, raw, shown } from './names.ts';

/** For a root that already holds the lower layers: whiteouts delete. This defines what a layer means. */
export class MergedForm implements Form {
  /** What this layer wrote, and the folders above it. */
  readonly #own = new Set<string>();

  wrote(path: string): void {
    this.#own.add(path);
  }

  implied(path: string): void {
    this.#own.add(path);
  }

  hide(path: string): void {
    if (!this.#own.has(path)) remove(path);
    else if (lookAt(path)?.isDirectory()) this.hideChildren(path);
  }

  hideChildren(path: string): void {
    for (const child of childrenOf(path)) this.hide(child);
  }

  replace(path: string): void {
    remove(path);
  }

  missingLinkTarget(path: string): never {
    throw new DavitError('InvalidArgument', `it is a hard link to ${shown(path)}, which does not exist`);
  }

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
