import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../command.ts';
import { connect } from '../connect.ts';
import { isoTimestamp } from '../content/time.ts';
import { formatAge, formatSize } from '../format.ts';
import { type Columns, LISTING_OPTIONS, printListing } from '../listing.ts';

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
  options: LISTING_OPTIONS,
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
