import { VERSION } from '../../base/package.ts';
import { type Command, defineCommand } from '../command.ts';
import { print } from '../output.ts';

export const command: Command = defineCommand({
  summary: 'Print the version',
  async run() {
    await print([`davit ${VERSION}`]);
    return 0;
  },
});
