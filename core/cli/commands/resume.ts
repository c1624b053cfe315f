import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Let paused containers go on',
  operands: ['CONTAINER...'],
  async run({ operands, ...target }) {
    const { resume } = await connect(target, ContainersService);
    return forEachName(operands, (container) => resume({ container }));
  },
});
