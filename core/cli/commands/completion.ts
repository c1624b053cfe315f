import { type Command, defineCommand } from '../../terminal/command.ts';
import { print } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { SCRIPTS } from '../completion/scripts.ts';

export const command: Command = defineCommand({
  summary: 'Print the completion script for bash, zsh or fish, or what may replace the last WORD',
  operands: ['SHELL', '[WORD...]'],
  flagsFirst: true,
  async run({ operands: [shell = '', ...words] }) {
    const script = SCRIPTS.get(shell);
    if (!script) throw usageError(`SHELL is bash, zsh or fish, not ${JSON.stringify(shell)}`);
    if (words.length === 0) await print(script.split('\n'));
    else await print(await (await import('../completion/candidates.ts')).candidatesFor(words));
    return 0;
  },
});
