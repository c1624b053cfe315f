import { wrap } from '../../base/errors.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { inTurn } from '../objects/each.ts';
import { FILE_OPTIONS, readObjects } from '../objects/files.ts';
import { connectObjects, labelOf } from '../objects/kinds.ts';

export const command: Command = defineCommand({
  summary: 'Create or update the objects in files',
  options: FILE_OPTIONS,
  async run(invocation) {
    const { filename } = invocation.flags;
    if (filename.length === 0) throw usageError('-f is missing; usage: davit apply -f FILE');
    const objects = await connectObjects(invocation);
    return inTurn(await readObjects(filename, objects), async (object) => {
      const { outcome } = await objects.client.apply(object).catch((error: unknown) => {
        throw wrap(`${object.source}: ${labelOf(object)}`, error);
      });
      await print([printable(`${labelOf(object)} ${outcome}`)]);
    });
  },
});
