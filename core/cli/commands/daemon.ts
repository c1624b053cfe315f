import { type Command, defineCommand } from '../../terminal/command.ts';
import { usageError } from '../../terminal/usage.ts';

export const command: Command = defineCommand({
  summary: 'Run the daemon in the foreground, with JSON logs on standard error',
  async run({ paths }) {
    if (paths.prefix.includes(','))
      throw usageError(`prefix ${JSON.stringify(paths.prefix)} has a comma, which runc refuses in a path`);
    await (await import('../../daemon/main.ts')).runDaemon(paths);
    return 0;
  },
});
