import { PluginsService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

export const command: Command = defineCommand({
  summary: "Print a plugin's recent output",
  operands: ['NAME'],
  async run({ operands: [name], ...target }) {
    for await (const { line } of (await connect(target, PluginsService)).logs({ name })) {
      await print([line.split('\t').map(printable).join('\t')]);
    }
    return 0;
  },
});
