import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Remove containers',
  operands: ['CONTAINER...'],
  options: { force: { short: 'f', help: 'kill those that are running, and accept those that are gone' } },
  async run({ flags: { force }, operands, ...target }) {
    const containers = await connect(target, ContainersService);
    return forEachName(operands, (container) => containers.remove({ container, force }));
  },
});
