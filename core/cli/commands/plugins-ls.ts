import { type Plugin, PluginsService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';

type Row = { [Field in keyof Plugin]: Plugin[Field] extends bigint ? number : Plugin[Field] };

/** More names than this would push the other columns off the screen. */
const EVENTS_SHOWN = 2;

function toRow(plugin: Plugin): Row {
  return {
    ...plugin,
    calls: Number(plugin.calls),
    failures: Number(plugin.failures),
    meanLatencyMicroseconds: Number(plugin.meanLatencyMicroseconds),
    maxLatencyMicroseconds: Number(plugin.maxLatencyMicroseconds),
  };
}

const COLUMNS: Columns<Row> = {
  INDEX: ({ index }) => index,
  NAME: ({ name }) => name,
  KIND: ({ kind }) => kind,
  STATE: ({ state }) => state,
  EVENTS: ({ events }) => (events.length > EVENTS_SHOWN ? `${events.length} events` : events.join(',')),
  CALLS: ({ calls }) => calls,
  LATENCY: (row) => (row.calls > 0 ? `${(row.meanLatencyMicroseconds / 1000).toFixed(1)}ms` : ''),
  RESTARTS: ({ restarts }) => restarts,
  'LAST ERROR': ({ lastError }) => lastError,
};

export const command: Command = defineCommand({
  summary: 'List plugins, with their state and their last error',
  options: LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const plugins = await collect((await connect(target, PluginsService)).list({}));
    await printListing(plugins.map(toRow), COLUMNS, flags);
    return 0;
  },
});
