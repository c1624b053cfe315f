import { codeOf } from '../../base/errors.ts';
import { type Command, defineCommand, type Invocation } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { fetchItems, inTurn, SELECT_OPTIONS, sayIfNone } from '../objects/each.ts';
import { FILE_OPTIONS, readObjects } from '../objects/files.ts';
import {
  connectObjects,
  DEFAULT_NAMESPACE,
  type Objects,
  type Selector,
  selectorsOf,
} from '../objects/kinds.ts';

const USAGE = 'usage: davit delete KIND NAME..., KIND -l SELECTOR, KIND --all, or -f FILE';
/** Each deletion may wait out a grace period. A plugin's connection takes 100 calls at once. */
const AT_ONCE = 32;

const OPTIONS = {
  ...FILE_OPTIONS,
  selector: SELECT_OPTIONS.selector,
  all: { help: 'every object of the kind, in the namespace' },
  'ignore-not-found': { help: 'accept objects that are gone' },
} as const;

async function remove(
  { client }: Objects,
  target: Selector & { namespace: string },
  mayBeGone: boolean,
): Promise<void> {
  try {
    await client.delete(target);
  } catch (error) {
    if (mayBeGone && codeOf(error) === 'NotFound') return;
    throw error;
  }
  await print([printable(`${target.kind.toLowerCase()} "${target.name}" deleted`)]);
}

/** Kinds go in the order given, since one may hold on to another. */
async function removeSelected(invocation: Invocation<typeof OPTIONS>): Promise<number> {
  const flags = { ...invocation.flags, 'all-namespaces': false };
  const fetched = await fetchItems({ ...invocation, flags }, false);
  await sayIfNone(fetched);
  const { objects, items } = fetched;
  const namespace = objects.namespace ?? DEFAULT_NAMESPACE;
  const codes = [fetched.code];
  for (const kind of new Set(items.map((item) => item.kind))) {
    const left = items.filter((item) => item.kind === kind);
    while (left.length > 0) {
      const batch = left
        .splice(0, AT_ONCE)
        .map((item) => inTurn([item], ({ name }) => remove(objects, { kind, name, namespace }, true)));
      codes.push(...(await Promise.all(batch)));
    }
  }
  return codes.includes(1) ? 1 : 0;
}

export const command: Command = defineCommand({
  summary: 'Delete objects, by name, by label or as files list them',
  operands: ['[KIND]', '[NAME...]'],
  options: OPTIONS,
  async run(invocation) {
    const { flags, operands } = invocation;
    const fromFiles = flags.filename.length > 0;
    if (fromFiles === operands.length > 0) throw usageError(`give either names or files; ${USAGE}`);
    if (flags.all || flags.selector !== undefined) {
      // An unset shell variable must not select everything.
      if (flags.selector === '') throw usageError('--selector is empty; --all deletes every object');
      if (fromFiles || operands.length > 1 || operands[0]?.includes('/') || (flags.all && flags.selector))
        throw usageError(`give only one of names, -f, --selector and --all; ${USAGE}`);
      return removeSelected(invocation);
    }
    const objects = await connectObjects(invocation);
    const namespace = objects.namespace ?? DEFAULT_NAMESPACE;
    const targets = fromFiles
      ? await readObjects(flags.filename, objects)
      : selectorsOf(objects.kinds, operands).map((selector) => ({ ...selector, namespace }));
    if (targets.some(({ name }) => !name)) throw usageError(`NAME is missing; ${USAGE}`);
    return inTurn(targets, (target) => remove(objects, target, flags['ignore-not-found']));
  },
});
