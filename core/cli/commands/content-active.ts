import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, NAME_LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { connect } from '../connect.ts';
import { formatAge, formatSize, isoTimestamp } from '../format.ts';

interface Row {
  ref: string;
  offset: number;
  /** 0 if unknown. */
  total: number;
  expected: string;
  startedAt: string;
  updatedAt: string;
}

const COLUMNS: Columns<Row> = {
  REF: ({ ref }) => ref,
  RECEIVED: ({ offset }) => formatSize(offset),
  TOTAL: ({ total }) => (total ? formatSize(total) : ''),
  AGE: ({ startedAt }) => formatAge(startedAt),
};

export const command: Command = defineCommand({
  summary: 'List unfinished ingests',
  options: NAME_LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const { statuses } = await (await connect(target, ContentService)).listStatuses({});
    const rows = statuses.map(({ ref, offset, total, expected, startedAt, updatedAt }) => ({
      ref,
      offset: Number(offset),
      total: Number(total),
      expected,
      startedAt: isoTimestamp(startedAt),
      updatedAt: isoTimestamp(updatedAt),
    }));
    await printListing(
      rows.sort((a, b) => (a.ref < b.ref ? -1 : 1)),
      COLUMNS,
      flags,
    );
    return 0;
  },
});
