import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, NAME_LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';
import { formatAge, formatSize, isoTimestamp } from '../format.ts';

interface Row {
  digest: string;
  size: number;
  labels: Record<string, string>;
  createdAt: string;
}

const COLUMNS: Columns<Row> = {
  DIGEST: ({ digest }) => digest,
  SIZE: ({ size }) => formatSize(size),
  AGE: ({ createdAt }) => formatAge(createdAt),
};

export const command: Command = defineCommand({
  summary: 'List blobs',
  options: NAME_LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const batches = await collect((await connect(target, ContentService)).list({}));
    const rows = batches
      .flatMap(({ info }) => info)
      .map(({ digest, size, labels, createdAt }) => ({
        digest,
        size: Number(size),
        labels,
        createdAt: isoTimestamp(createdAt),
      }));
    await printListing(rows, COLUMNS, flags);
    return 0;
  },
});
