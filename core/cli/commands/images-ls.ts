import { ImagesService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, NAME_LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';
import { formatSize, shortId } from '../format.ts';

interface Row {
  name: string;
  id: string;
  digests: string[];
  size: number;
}

const COLUMNS: Columns<Row> = {
  NAME: ({ name }) => name,
  ID: ({ id }) => shortId(id),
  SIZE: ({ size }) => formatSize(size),
};

export const command: Command = defineCommand({
  summary: 'List images, a row for each name',
  options: NAME_LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const images = await collect((await connect(target, ImagesService)).list({}));
    const rows = images.flatMap(({ id, tags, digests, size }) =>
      (tags.length > 0 ? tags : [digests[0] ?? '']).map((name) => ({
        name,
        id,
        digests,
        size: Number(size),
      })),
    );
    rows.sort((a, b) => (a.name < b.name ? -1 : 1));
    await printListing(rows, COLUMNS, flags);
    return 0;
  },
});
