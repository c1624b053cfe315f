import { ContainersService, type LogEntry } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { write } from '../../terminal/output.ts';
import { wholeNumber } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { containerNamed, explained, MEMBER_OPTION } from '../member.ts';

const NEWLINE = 0x0a;

/** Puts the time before each line, and not before the later parts of a long one. */
function timestamper(): (entry: LogEntry) => LogEntry {
  const midLine = new Map<boolean, boolean>();
  return (entry) => {
    const prefix = Buffer.from(midLine.get(entry.stderr) ? '' : `${entry.time} `);
    midLine.set(entry.stderr, entry.data.at(-1) !== NEWLINE);
    return { ...entry, data: Buffer.concat([prefix, entry.data]) };
  };
}

/** One write for each run of entries that share a stream. */
async function show(entries: LogEntry[]): Promise<void> {
  const pending: Uint8Array[] = [];
  for (const [index, { stderr, data }] of entries.entries()) {
    pending.push(data);
    if (entries[index + 1]?.stderr === stderr) continue;
    await write(stderr ? 'stderr' : 'stdout', Buffer.concat(pending.splice(0)));
  }
}

export const command: Command = defineCommand({
  summary: "Print a container's output",
  operands: ['CONTAINER'],
  options: {
    ...MEMBER_OPTION,
    follow: { short: 'f', help: 'go on until the container ends' },
    previous: { short: 'p', help: 'the run before the latest restart' },
    tail: { value: 'N', help: 'only the last N lines' },
    timestamps: { short: 't', help: 'put the time before each line' },
  },
  async run(invocation) {
    const { flags, operands } = invocation;
    const { follow, previous } = flags;
    const container = containerNamed(operands[0], flags.container);
    const tail = flags.tail === undefined ? undefined : wholeNumber('--tail', flags.tail);
    const containers = await connect(invocation, ContainersService);
    const stamp = timestamper();
    try {
      for await (const { entries } of containers.logs({ container, follow, previous, tail })) {
        await show(flags.timestamps ? entries.map(stamp) : entries);
      }
    } catch (error) {
      throw await explained(error, invocation);
    }
    return 0;
  },
});
