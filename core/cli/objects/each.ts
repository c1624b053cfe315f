import type { Item } from '../../../proto/gen/plugin.ts';
import { errnoOf } from '../../base/errors.ts';
import type { Invocation, Options } from '../../terminal/command.ts';
import { report, write } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { collect } from '../collect.ts';
import { ALL, connectObjects, DEFAULT_NAMESPACE, type Objects, selectorsOf } from './kinds.ts';

export const SELECT_OPTIONS = {
  'all-namespaces': { short: 'A', help: 'look in every namespace' },
  selector: { short: 'l', value: 'SELECTOR', help: 'only objects with these labels, such as app=web' },
} as const satisfies Options;

/** Works in order, since one object may depend on another. A failure is reported and the rest go on. */
export async function inTurn<T>(items: T[], work: (item: T) => Promise<void>): Promise<number> {
  let code = 0;
  for (const item of items) {
    await work(item).catch((error: unknown) => {
      code = 1;
      // A reader that has gone is no reason to leave a file half applied.
      return errnoOf(error) === 'EPIPE' ? undefined : report(error);
    });
  }
  return code;
}

export interface Fetched {
  items: (Item & { kind: string })[];
  /** Whether the operands name exactly one object. */
  single: boolean;
  severalKinds: boolean;
  objects: Objects;
  code: number;
}

/** The objects that a command's operands select. */
export async function fetchItems(
  invocation: Invocation<typeof SELECT_OPTIONS>,
  describe: boolean,
): Promise<Fetched> {
  const { selector } = invocation.flags;
  const matches = selector ? (await import('./labels.ts')).labelFilter(selector) : () => true;
  const objects = await connectObjects(invocation);
  const selectors = selectorsOf(objects.kinds, invocation.operands);
  const everywhere = invocation.flags['all-namespaces'];
  const named = selectors.some(({ name }) => name);
  if (everywhere && named) throw usageError('a name belongs to one namespace; use -n, not -A');
  if (selector && named) throw usageError('give either names or --selector');
  const namespace = everywhere ? '' : (objects.namespace ?? DEFAULT_NAMESPACE);
  const items: Fetched['items'] = [];
  const code = await inTurn(selectors, async ({ kind, name }) => {
    for (const item of await collect(objects.client.get({ kind, name, namespace, describe })))
      if (matches(item)) items.push({ ...item, kind });
  });
  const severalKinds = new Set(selectors.map(({ kind }) => kind)).size > 1 || invocation.operands[0] === ALL;
  return { items, single: named && selectors.length === 1, severalKinds, objects, code };
}

export async function sayIfNone({ items, code }: Fetched): Promise<void> {
  if (items.length === 0 && code === 0) await write('stderr', 'No resources found\n');
}
