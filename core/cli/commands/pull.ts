import { ImagesService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../command.ts';
import { connect } from '../connect.ts';
import { print, printable, write } from '../output.ts';
import { canDrawBars, ProgressView } from '../progress.ts';

export const command: Command = defineCommand({
  summary: 'Fetch an image from a registry and unpack it',
  operands: ['IMAGE'],
  async run({ operands: [reference], ...target }) {
    const images = await connect(target, ImagesService);
    const view = new ProgressView(canDrawBars(process.stdout) ? process.stdout : undefined);
    for await (const { progress, image } of images.pull({ reference })) {
      if (progress) await write('stdout', view.update(progress));
      if (image) await print([printable(`pulled ${reference} as ${image.id}`)]);
    }
    return 0;
  },
});
