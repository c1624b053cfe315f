import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';

export const command: Command = defineCommand({
  summary: 'Make the folder NAME, holding a TypeScript plugin with a manifest and a test',
  operands: ['NAME'],
  async run({ operands: [name = ''], paths }) {
    const { scaffold } = await import('../scaffold/scaffold.ts');
    await print(scaffold(name, paths).map(printable));
    return 0;
  },
});
