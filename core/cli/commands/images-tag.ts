import { ImagesService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Give an image more names',
  operands: ['IMAGE', 'NAME...'],
  async run({ operands: [reference, ...names], ...target }) {
    const images = await connect(target, ImagesService);
    return forEachName(names, (name) => images.tag({ reference, name }));
  },
});
