import { ImagesService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Remove names of images; an image goes with its last name',
  operands: ['IMAGE...'],
  async run({ operands, ...target }) {
    const images = await connect(target, ImagesService);
    return forEachName(operands, (reference) => images.remove({ reference }));
  },
});
