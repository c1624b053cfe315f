import { ContainersService, type Event } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { LISTING_OPTIONS } from '../../terminal/listing.ts';
import { print, printable } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { isoDate, shortId } from '../format.ts';

function asText({ time, subject, action, id, name, exit }: Event): string {
  const outcome = exit ? ` (${exit.code}, ${exit.reason})` : '';
  return `${isoDate(time)}  ${subject.padEnd(9)}  ${action.padEnd(6)}  ${shortId(id)}  ${name}${outcome}`;
}

function asJson(event: Event): string {
  const { time, exit } = event;
  return JSON.stringify({
    ...event,
    time: isoDate(time),
    exit: exit && { ...exit, finishedAt: isoDate(exit.finishedAt) },
  });
}

export const command: Command = defineCommand({
  summary: 'Print what happens to pods and containers, from now on',
  options: LISTING_OPTIONS,
  async run({ flags, ...target }) {
    const format = flags.output === 'json' ? asJson : asText;
    const client = await connect(target, ContainersService);
    for await (const event of client.events({})) await print([printable(format(event))]);
    return 0;
  },
});
