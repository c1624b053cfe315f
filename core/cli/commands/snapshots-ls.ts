import type { Info } from '../../services/snapshotter.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, NAME_LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { listSnapshots, SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

const COLUMNS: Columns<Info> = {
  NAME: ({ name }) => name,
  PARENT: ({ parent }) => parent,
  KIND: ({ kind }) => kind,
};

export const command: Command = defineCommand({
  summary: 'List snapshots',
  options: { ...SNAPSHOTTER_OPTION, ...NAME_LISTING_OPTIONS },
  async run({ flags, ...target }) {
    await printListing(await listSnapshots(await snapshotsClient(target), flags.snapshotter), COLUMNS, flags);
    return 0;
  },
});
