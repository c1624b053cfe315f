import { type Namespace, NamespacesService } from '../../../proto/gen/containerd/namespaces.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, NAME_LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { connect } from '../connect.ts';

const COLUMNS: Columns<Namespace> = {
  NAME: ({ name }) => name,
  LABELS: ({ labels }) =>
    Object.entries(labels)
      .map((pair) => pair.join('='))
      .sort()
      .join(','),
};

export const command: Command = defineCommand({
  summary: 'List namespaces and their labels',
  options: NAME_LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const { namespaces } = await (await connect(target, NamespacesService)).list({});
    await printListing(namespaces, COLUMNS, flags);
    return 0;
  },
});
