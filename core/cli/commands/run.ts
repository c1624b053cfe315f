import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../command.ts';
import { connect } from '../connect.ts';
import { Session } from '../run/session.ts';
import { RUN_OPTIONS, workloadFrom } from '../run/workload.ts';

export const command: Command = defineCommand({
  summary: 'Run a container, pulling its image if needed',
  operands: ['IMAGE', '[COMMAND...]'],
  options: RUN_OPTIONS,
  flagsFirst: true,
  failureCode: 125,
  async run({ flags, operands, ...target }) {
    const session = new Session(workloadFrom(flags, operands));
    return session.run((await connect(target, ContainersService)).run);
  },
});
