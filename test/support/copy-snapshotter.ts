// A plugin that provides the snapshotter `copy`: folders, each a copy of its parent.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { definePlugin, runPlugin } from '../../core/sdk/index.ts';
import { FolderSnapshotter } from '../../core/snapshots/folder-snapshotter.ts';
import { native } from '../../core/snapshots/native.ts';
import { Records } from '../../core/snapshots/records.ts';
import { Store } from '../../core/store/store.ts';

const plugin = definePlugin<{ root: string }>({
  name: 'copier',
  config: { schema: { type: 'object', required: ['root'], properties: { root: { type: 'string' } } } },
  snapshotters: {
    copy({ config: { root } }) {
      mkdirSync(root, { recursive: true });
      writeFileSync(`${root}/pid`, String(process.pid));
      const layout = {
        ...native,
        // While the file `stall` exists, a snapshot is made and the plugin then freezes before it replies.
        mounts(place) {
          if (existsSync(`${root}/stall`)) {
            writeFileSync(`${root}/stalled`, '');
            process.kill(process.pid, 'SIGSTOP');
          }
          return native.mounts(place);
        },
      };
      const records = new Records(new Store(root), 'copy');
      return new FolderSnapshotter({ root: `${root}/snapshots`, layout, records, log: console });
    },
  },
});
await runPlugin(plugin);
