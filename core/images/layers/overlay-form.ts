// A layer is written to an empty folder before the layers under it exist. What depends on them is noted,
// and settled once they do. The rare layer that cannot be settled is applied again in merged form.
import { constants, lstatSync, unlinkSync } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { makeNode } from '../../linux/nodes.ts';
import { setXattr } from '../../linux/xattr.ts';
import { type Attributes, readAttributes, setAttributes, setTime } from './attributes.ts';
import type { Form } from './extract.ts';
import type { Folders } from './folders.ts';
import { bytes, lookAt, parentOf, raw } from './names.ts';

export interface Unsettled {
  /** Paths taken to be folders below, or absent. One that the layer never describes inherits from there. */
  implied: { path: string; inherits: boolean }[];
  whiteouts: string[];
}

export interface Settlement {
  inherited: [path: string, attributes: Attributes][];
  whiteouts: string[];
}

/** Its code tells the unpacker to use the merged form. */
function needsLowerLayers(): DavitError {
  return new DavitError('Aborted', 'the layer depends on the layers under it');
}

export class OverlayForm implements Form {
  readonly unsettled: Unsettled = { implied: [], whiteouts: [] };
  readonly #implied: string[] = [''];
  readonly #hidden = new Set<string>();
  readonly #opaque = new Set<string>();

  wrote(): void {}

  implied(path: string): void {
    if (!this.#hidden.has(path) && !this.#isCovered(path)) this.#implied.push(path);
  }

  hide(path: string): void {
    this.#hidden.add(path);
  }

  hideChildren(path: string): void {
    // overlayfs ignores the mark on a layer's root.
    if (path === '') throw needsLowerLayers();
    this.#opaque.add(path);
  }

  replace(path: string, involvesFolder: boolean): void {
    if (involvesFolder) throw needsLowerLayers();
    unlinkSync(raw(path));
  }

  consultLower(): never {
    throw needsLowerLayers();
  }

  finish(folders: Folders): void {
    for (const path of this.#hidden) {
      if (folders.has(path)) this.#opaque.add(path);
      else if (!this.#isCovered(path) && !lookAt(path)) this.unsettled.whiteouts.push(path);
    }
    for (const path of this.#opaque) setXattr(bytes(path), 'trusted.overlay.opaque', Buffer.from('y'));
    this.unsettled.implied = this.#implied.map((path) => ({ path, inherits: !folders.isDescribed(path) }));
  }

  #isCovered(path: string): boolean {
    if (path === '') return false;
    const parent = parentOf(path);
    return this.#opaque.has(parent) || this.#hidden.has(parent) || this.#isCovered(parent);
  }
}

/** Run confined to the lower layers. */
export function survey({ implied, whiteouts }: Unsettled): Settlement {
  const folders = new Map([['', true]]);
  // Part by part, because overlayfs does not merge through a lower symlink.
  const isFolder = (path: string): boolean => {
    const answer = folders.get(path) ?? (isFolder(parentOf(path)) && lookAt(path)?.isDirectory() === true);
    folders.set(path, answer);
    return answer;
  };
  const exists = (path: string): boolean => isFolder(parentOf(path)) && lookAt(path) !== undefined;
  const inherited: Settlement['inherited'] = [];
  for (const { path, inherits } of implied.filter((folder) => exists(folder.path))) {
    if (!isFolder(path)) throw needsLowerLayers();
    if (inherits) inherited.push([path, readAttributes(path, lstatSync(raw(path)))]);
  }
  // A whiteout with nothing to hide can show up in listings.
  return { inherited, whiteouts: whiteouts.filter(exists) };
}

/** Run confined to the layer's own folder. */
export function settle({ inherited, whiteouts }: Settlement): void {
  for (const path of whiteouts) {
    const { mtimeMs } = lstatSync(raw(parentOf(path)));
    makeNode(bytes(path), constants.S_IFCHR, { major: 0, minor: 0 });
    setTime(parentOf(path), mtimeMs / 1000);
  }
  for (const [path, attributes] of inherited) setAttributes(path, attributes);
}
