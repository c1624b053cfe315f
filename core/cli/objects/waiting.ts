// The daemon knows nothing of a workload that has no container yet. The plugin that holds its object does.
import { existsSync } from 'node:fs';
import { DavitError } from '../../base/errors.ts';
import { keepStartedMarker } from '../../base/plugin-data.ts';
import type { Target } from '../../terminal/command.ts';
import { collect } from '../collect.ts';
import { discover } from '../provided/commands.ts';
import { connectObjects, DEFAULT_NAMESPACE, kindsInAll, labelOf } from './kinds.ts';

/** Asks only plugins that have objects to look after, so that a mistyped name starts none. */
export async function whyNoContainer(
  invocation: Target & { flags: object },
  { name, member }: { name: string; member: string | undefined },
): Promise<DavitError | undefined> {
  const kept = (await discover(invocation.paths)).candidates
    .filter((plugin) => existsSync(keepStartedMarker(invocation.paths, plugin.name)))
    .flatMap(({ manifest }) => manifest.provides.kinds);
  const { client, namespace = DEFAULT_NAMESPACE } = await connectObjects(invocation);
  for (const kind of kindsInAll(kept)) {
    const items = await collect(client.get({ kind, name, namespace })).catch(() => []);
    if (!items.some((item) => item.name === name)) continue;
    const label = labelOf({ kind, name });
    const which = member ? ` ${JSON.stringify(member)}` : '';
    const where = namespace === DEFAULT_NAMESPACE ? '' : ` -n ${namespace}`;
    return new DavitError(
      'NotFound',
      `${label} has no container${which}; see davit describe ${label}${where}`,
    );
  }
  return undefined;
}
