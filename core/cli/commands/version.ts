import { VERSION } from '../../base/package.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print } from '../../terminal/output.ts';

export const command: Command = defineCommand({
  summary: 'Print the version',
  async run() {
    await print([`davit ${VERSION}`]);
    return 0;
  },
});
