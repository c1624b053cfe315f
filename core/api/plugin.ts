// Passes queries and objects on to the plugins that answer for them.
import { type Item, ObjectsService, QueriesService } from '../../proto/gen/plugin.ts';
import { codeOf, wrap } from '../base/errors.ts';
import type { PluginHost } from '../host/plugin-host.ts';
import { type Client, type Implementation, implement } from '../ttrpc/service.ts';

const READ_LIMIT_MS = 60_000;
/** Long, since a change may wait for a workload's grace period. */
const CHANGE_LIMIT_MS = 600_000;

/** Says whose fault a failure is, unless it is the plugin's considered answer. */
function blaming(who: string): (error: unknown) => never {
  return (error) => {
    throw ['Unavailable', 'DeadlineExceeded', 'Unimplemented'].includes(codeOf(error))
      ? wrap(who, error)
      : error;
  };
}

export function pluginServices({
  host,
}: {
  host: Pick<PluginHost, 'provider' | 'providers'>;
}): Implementation[] {
  async function withKind<T>(
    kind: string,
    call: (client: Client<typeof ObjectsService>) => Promise<T>,
  ): Promise<T> {
    return call(await host.provider('kinds', kind, ObjectsService)).catch(blaming(`the plugin for ${kind}`));
  }
  return [
    implement(QueriesService, {
      async query(request, { signal }) {
        const client = await (await host.providers()).reach(request.plugin, QueriesService);
        return client
          .query(request, { signal, timeoutMs: READ_LIMIT_MS })
          .catch(blaming(`plugin ${request.plugin}`));
      },
    }),
    implement(ObjectsService, {
      async kinds() {
        return {
          kinds: (await host.providers()).candidates().flatMap(({ manifest }) => manifest.provides.kinds),
        };
      },
      apply: (request, { signal }) =>
        withKind(request.kind, (client) => client.apply(request, { signal, timeoutMs: CHANGE_LIMIT_MS })),
      delete: (request, { signal }) =>
        withKind(request.kind, (client) => client.delete(request, { signal, timeoutMs: CHANGE_LIMIT_MS })),
      async *get(request, { signal }) {
        // Read to its end first: a slow client must not hold up the hooks that share the plugin's connection.
        yield* await withKind(request.kind, async (client) => {
          const items: Item[] = [];
          for await (const item of client.get(request, { signal, timeoutMs: READ_LIMIT_MS }))
            items.push(item);
          return items;
        });
      },
    }),
  ];
}
