import { codeOf } from '../../base/errors.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { inTurn } from '../objects/each.ts';
import { FILE_OPTIONS, readObjects } from '../objects/files.ts';
import { connectObjects, DEFAULT_NAMESPACE, selectorsOf } from '../objects/kinds.ts';

const USAGE = 'usage: davit delete KIND NAME..., or davit delete -f FILE';

export const command: Command = defineCommand({
  summary: 'Delete objects, by name or as files list them',
  operands: ['[KIND]', '[NAME...]'],
  options: { ...FILE_OPTIONS, 'ignore-not-found': { help: 'accept objects that are gone' } },
  async run(invocation) {
    const { flags, operands } = invocation;
    const fromFiles = flags.filename.length > 0;
    if (fromFiles === operands.length > 0) throw usageError(`give either names or files; ${USAGE}`);
    const objects = await connectObjects(invocation);
    const namespace = objects.namespace ?? DEFAULT_NAMESPACE;
    const targets = fromFiles
      ? await readObjects(flags.filename, objects)
      : selectorsOf(objects.kinds, operands).map((selector) => ({ ...selector, namespace }));
    if (targets.some(({ name }) => !name)) throw usageError(`NAME is missing; ${USAGE}`);
    return inTurn(targets, async (target) => {
      try {
        await objects.client.delete(target);
      } catch (error) {
        if (flags['ignore-not-found'] && codeOf(error) === 'NotFound') return;
        throw error;
      }
      await print([printable(`${target.kind.toLowerCase()} "${target.name}" deleted`)]);
    });
  },
});
