import { type Command, defineCommand } from '../../terminal/command.ts';

export const command: Command = defineCommand({
  summary: 'Run the daemon in the foreground, with JSON logs on standard error',
  async run({ paths }) {
    await (await import('../../daemon/main.ts')).runDaemon(paths);
    return 0;
  },
});
