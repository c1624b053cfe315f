import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Freeze every process of containers',
  operands: ['CONTAINER...'],
  async run({ operands, ...target }) {
    const { pause } = await connect(target, ContainersService);
    return forEachName(operands, (container) => pause({ container }));
  },
});
