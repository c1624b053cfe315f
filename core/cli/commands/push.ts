import { ImagesService } from '../../../proto/gen/davit.ts';
import { parseReference } from '../../images/reference.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable, write } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { withLogin } from '../docker-config.ts';
import { canDrawBars, ProgressView } from '../progress.ts';

export const command: Command = defineCommand({
  summary: 'Send an image to a registry, under its own name or NAME',
  operands: ['IMAGE', '[NAME]'],
  options: { platform: { value: 'OS/ARCH', help: 'send only this build of a multi-platform image' } },
  async run({ operands: [reference = '', to], flags: { platform }, ...target }) {
    const images = await connect(target, ImagesService);
    const replies = withLogin(parseReference(to ?? reference), (login) =>
      images.push({ reference, to, platform, login }),
    );
    const view = new ProgressView(canDrawBars(process.stdout) ? process.stdout : undefined);
    for await (const { progress, pushed } of replies) {
      if (progress) await write('stdout', view.update(progress));
      if (pushed?.reduced)
        await print(["only this host's build was sent, as the image's others are not here"]);
      if (pushed) await print([printable(`pushed ${pushed.name} as ${pushed.digest}`)]);
    }
    return 0;
  },
});
