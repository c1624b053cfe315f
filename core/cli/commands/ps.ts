import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { print } from '../../terminal/output.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';
import { type Row, toRow } from '../container-row.ts';
import { formatAge, shortId } from '../format.ts';

function status({ state, exit }: Row): string {
  if (!exit) return state;
  return `${state} (${exit.code}${['Completed', 'Error'].includes(exit.reason) ? '' : `, ${exit.reason}`})`;
}

/** As `run -p` takes it. */
function formatPort({ hostIp, hostPort, containerPort, protocol }: Row['ports'][number]): string {
  return `${hostIp && `${hostIp}:`}${hostPort}:${containerPort}${protocol === 'tcp' ? '' : `/${protocol}`}`;
}

const COLUMNS: Columns<Row> = {
  ID: ({ id }) => shortId(id),
  NAME: ({ name }) => name,
  IMAGE: ({ image }) => image,
  STATE: status,
  AGE: ({ createdAt }) => formatAge(createdAt),
  ADDRESS: ({ ips }) => ips.join(','),
  PORTS: ({ ports }) => ports.map(formatPort).join(','),
};

export const command: Command = defineCommand({
  summary: 'List containers, newest first',
  options: {
    all: { short: 'a', help: 'also those that are not running' },
    quiet: { short: 'q', help: 'print only their ids' },
    ...LISTING_OPTIONS,
  },
  async run({ flags, ...target }) {
    const containers = await collect((await connect(target, ContainersService)).list({ all: flags.all }));
    const rows = containers.sort((a, b) => Number(b.createdAt - a.createdAt)).map(toRow);
    if (!flags.quiet) await printListing(rows, COLUMNS, flags);
    else {
      const ids = rows.map(({ id }) => id);
      await print(flags.output === 'json' ? [JSON.stringify(ids)] : ids);
    }
    return 0;
  },
});
