import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { wholeNumber } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Stop containers: their stop signal first, then SIGKILL',
  operands: ['CONTAINER...'],
  options: { time: { short: 't', value: 'SECONDS', help: 'how long to wait in between; 10 by default' } },
  async run({ flags, operands, ...target }) {
    const graceSeconds = wholeNumber('--time', flags.time ?? '10');
    const containers = await connect(target, ContainersService);
    return forEachName(operands, (container) => containers.stop({ container, graceSeconds }));
  },
});
