import { ImagesService } from '../../../proto/gen/davit.ts';
import { parseReference } from '../../images/reference.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable, write } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { withLogin } from '../docker-config.ts';
import { canDrawBars, ProgressView } from '../progress.ts';

export const downloadCommand = (verb: 'pull' | 'fetch', summary: string): Command =>
  defineCommand({
    summary,
    operands: ['IMAGE'],
    options: {
      platform: { value: 'OS/ARCH', help: "take this build, such as linux/arm64, and not this host's" },
      'all-platforms': { help: 'also store the other builds, so that a push sends them all' },
    },
    async run({ operands: [reference = ''], flags, ...target }) {
      const { platform, 'all-platforms': allPlatforms } = flags;
      if (platform && allPlatforms) throw usageError('give --platform or --all-platforms, not both');
      const images = await connect(target, ImagesService);
      const replies = withLogin(parseReference(reference), (login) =>
        images[verb]({ reference, login, platform, allPlatforms }),
      );
      const view = new ProgressView(canDrawBars(process.stdout) ? process.stdout : undefined);
      for await (const { progress, image } of replies) {
        if (progress) await write('stdout', view.update(progress));
        if (image) await print([printable(`${verb}ed ${reference} as ${image.id}`)]);
      }
      return 0;
    },
  });

export const command: Command = downloadCommand('pull', 'Fetch an image from a registry and unpack it');
