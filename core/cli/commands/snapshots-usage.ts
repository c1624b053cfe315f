import type { Usage } from '../../services/snapshotter.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { formatSize } from '../format.ts';
import { listSnapshots, SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

type Row = Usage & { name: string };

const COLUMNS: Columns<Row> = {
  NAME: ({ name }) => name,
  SIZE: ({ size }) => formatSize(size),
  INODES: ({ inodes }) => inodes,
};

export const command: Command = defineCommand({
  summary: 'Show what snapshots take on disk, without their parents',
  operands: ['[KEY...]'],
  options: { ...SNAPSHOTTER_OPTION, ...LISTING_OPTIONS },
  async run({ operands, flags, ...target }) {
    const { snapshotter } = flags;
    const client = await snapshotsClient(target);
    const keys =
      operands.length > 0 ? operands : (await listSnapshots(client, snapshotter)).map(({ name }) => name);
    const rows: Row[] = [];
    for (const key of keys) {
      const { size, inodes } = await client.usage({ snapshotter, key });
      rows.push({ name: key, size: Number(size), inodes: Number(inodes) });
    }
    await printListing(rows, COLUMNS, flags);
    return 0;
  },
});
