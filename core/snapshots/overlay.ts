import { mkdirSync } from 'node:fs';
import type { Mount } from './contract.ts';
import type { Layout, Place } from './folder-snapshotter.ts';
import { bindTree, makeRoot } from './trees.ts';

/** Each snapshot holds only its changes, and overlayfs stacks them. */
export const overlay: Layout = {
  stacksLayers: true,

  populate({ folder, ancestors: [parent], writable }: Place): void {
    // The mount's root shows the owner and mode of the top layer's.
    makeRoot(`${folder}/fs`, parent && `${parent}/fs`);
    if (writable && parent) mkdirSync(`${folder}/work`, 0o700);
  },

  mounts({ folder, ancestors, writable }: Place): Mount[] {
    // overlayfs needs two folders at least.
    if (ancestors.length === 0) return bindTree(`${folder}/fs`, writable);
    if (ancestors.length === 1 && !writable) return bindTree(`${ancestors[0]}/fs`, false);
    const upper = writable ? [`workdir=${folder}/work`, `upperdir=${folder}/fs`] : [];
    const lower = `lowerdir=${ancestors.map((ancestor) => `${ancestor}/fs`).join(':')}`;
    // With an index, the kernel ties an upper folder to one mount and one set of lower folders.
    return [{ type: 'overlay', source: 'overlay', options: ['index=off', ...upper, lower] }];
  },
};
