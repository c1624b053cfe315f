import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { PluginStatus } from '../../host/status.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import type { DavitParts } from './parts.ts';

function describe({ calls, failures, latency, byHook: _byHook, ...rest }: PluginStatus): Init<api.Plugin> {
  return {
    ...rest,
    calls: BigInt(calls),
    failures: BigInt(failures),
    meanLatencyMicroseconds: BigInt(latency.mean),
    maxLatencyMicroseconds: BigInt(latency.max),
  };
}

export function pluginHandlers({ host }: DavitParts): Handlers<typeof api.PluginsService> {
  return {
    async *list() {
      yield* host.list().map(describe);
    },
    async *logs({ name }) {
      yield* host.logs(name).map((line) => ({ line }));
    },
  };
}
