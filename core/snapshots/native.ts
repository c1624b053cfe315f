import type { Mount } from './contract.ts';
import type { Layout, Place } from './folder-snapshotter.ts';
import { bindTree, copyTree, makeRoot } from './trees.ts';

/** Each snapshot is a full copy of its parent, which works on any filesystem. */
export const native: Layout = {
  stacksLayers: false,

  async populate({ folder, ancestors: [parent], writable }: Place): Promise<void> {
    if (parent && writable) await copyTree(`${parent}/fs`, `${folder}/fs`);
    else makeRoot(`${folder}/fs`);
  },

  mounts({ folder, ancestors: [parent], writable }: Place): Mount[] {
    return bindTree(`${writable ? folder : (parent ?? folder)}/fs`, writable);
  },
};
