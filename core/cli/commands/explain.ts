import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { LISTING_OPTIONS } from '../../terminal/listing.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';
import { printExplanation } from '../explanation.ts';

export const command: Command = defineCommand({
  summary: 'Show which plugin changed which field of a container',
  operands: ['CONTAINER'],
  options: LISTING_OPTIONS,
  async run({ flags, operands: [container], ...target }) {
    const client = await connect(target, ContainersService);
    await printExplanation(await collect(client.explain({ container })), flags.output);
    return 0;
  },
});
