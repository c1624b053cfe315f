import { QueriesService } from '../../../proto/gen/plugin.ts';
import { DavitError } from '../../base/errors.ts';
import { parseJson, stringifyJson } from '../../base/json.ts';
import { resolvePaths } from '../../base/paths.ts';
import { dialDaemon } from '../../terminal/dial.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import type { Provides } from './definition.ts';
import type { EventOf } from './services.ts';

const encode = (value: unknown): string => (value === undefined ? '' : stringifyJson(value));
const decode = (json: string): unknown => (json ? parseJson(json) : undefined);

/**
 * Asks a running plugin one of its `queries`, through the daemon, which starts the plugin if need be.
 * Works in a command and in another plugin. Rejects with the error that the query threw, code included.
 */
export async function queryPlugin<Result = unknown>(
  plugin: string,
  query: string,
  options: { input?: unknown; signal?: AbortSignal } = {},
): Promise<Result> {
  const daemon = await dialDaemon(resolvePaths());
  try {
    const request = { plugin, name: query, json: encode(options.input) };
    const { json } = await daemon.service(QueriesService).query(request, { signal: options.signal });
    return decode(json) as Result;
  } finally {
    daemon.close();
  }
}

export function queryService<Config>(
  { queries = {} }: Provides<Config>,
  eventOf: EventOf<Config>,
): Implementation {
  const byName = new Map(Object.entries(queries));
  return implement(QueriesService, {
    async query({ name, json }, context) {
      const answer = byName.get(name);
      if (answer) return { json: encode(await answer({ ...eventOf(context), input: decode(json) })) };
      const known = [...byName.keys()].join(', ') || 'none';
      throw new DavitError('Unimplemented', `it has no query ${JSON.stringify(name)} (known: ${known})`);
    },
  });
}
