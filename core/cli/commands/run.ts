import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { LISTING_OPTIONS } from '../../terminal/listing.ts';
import { usageError } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { Session } from '../run/session.ts';
import { RUN_OPTIONS, workloadFrom } from '../run/workload.ts';

export const command: Command = defineCommand({
  summary: 'Run a container, pulling its image if needed',
  operands: ['IMAGE', '[COMMAND...]'],
  options: {
    ...RUN_OPTIONS,
    'dry-run': { help: 'show what the plugins would change, and run nothing' },
    output: { ...LISTING_OPTIONS.output, help: 'the format of --dry-run' },
  },
  flagsFirst: true,
  failureCode: 125,
  async run({ flags, operands, ...target }) {
    if (flags.output && !flags['dry-run']) throw usageError('--output needs --dry-run');
    const session = new Session({ workload: workloadFrom(flags, operands) });
    const client = await connect(target, ContainersService);
    if (!flags['dry-run']) return session.run(client.run);
    const { explaining } = await import('../run/dry-run.ts');
    return session.run(explaining(client.dryRun, flags.output));
  },
});
