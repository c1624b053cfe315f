import { statSync } from 'node:fs';
import { IntrospectionService, Plugin } from '../../../proto/gen/containerd/introspection.ts';
import { RuntimeInfo, RuntimeRequest } from '../../../proto/gen/containerd/runtime-info.ts';
import { codeToNumber, DavitError } from '../../base/errors.ts';
import type { PluginState, PluginStatus } from '../../host/status.ts';
import { HOST_PLATFORM } from '../../images/platform.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { packAny, unpackAny } from './any.ts';
import { compileFilters } from './filters.ts';
import { labelAt } from './labels.ts';
import type { ContainerdParts } from './parts.ts';

const RUNTIME_TYPE = 'io.containerd.runtime.v2';
const UNUSABLE: ReadonlySet<PluginState> = new Set([
  'restarting',
  'disconnected',
  'disabled',
  'absent',
  'refused',
]);
/** ctr shows an error with these words as `skip`. */
const SKIPPED = 'skip plugin';

function describeNri({ name, index, kind, state, lastError, events }: PluginStatus): Plugin {
  const message = `${state}: ${state === 'disabled' ? SKIPPED : (lastError ?? 'it is not running')}`;
  return Plugin.create({
    type: 'dev.davit.nri.v1',
    id: name,
    exports: { index, kind, state },
    capabilities: events,
    initErr: UNUSABLE.has(state) ? { code: codeToNumber('Unavailable'), message } : undefined,
  });
}

function pluginsOf({ snapshots, host }: ContainerdParts, served: readonly Implementation[]): Plugin[] {
  const platforms = [{ ...HOST_PLATFORM, architecture: HOST_PLATFORM.architecture.replace('x64', 'amd64') }];
  // Clients look their snapshotter up by the name they use, which by default is containerd's for overlay.
  const snapshotters = ['overlayfs', ...snapshots.names()];
  const services = served.map(({ service }) => service.name.split('.')[2]);
  return [
    ...snapshotters.map((id) => Plugin.create({ type: 'io.containerd.snapshotter.v1', id, platforms })),
    Plugin.create({ type: RUNTIME_TYPE, id: 'task', platforms }),
    ...[...services, 'introspection', 'cri']
      .sort()
      .map((id) => Plugin.create({ type: 'io.containerd.grpc.v1', id })),
    ...host.list().map(describeNri),
  ];
}

function fieldOf({ type, id, exports }: Plugin, [field, ...key]: string[]): string | undefined {
  if (field === 'type') return type;
  if (field === 'id') return id;
  return field === 'exports' ? labelAt(exports, key) : undefined;
}

/** `served` are the other services. */
export function introspectionService(
  parts: ContainerdParts,
  served: readonly Implementation[],
): Implementation {
  return implement(IntrospectionService, {
    plugins({ filters }) {
      const matches = compileFilters(filters);
      return {
        plugins: pluginsOf(parts, served).filter((plugin) => matches((path) => fieldOf(plugin, path))),
      };
    },
    server: () => ({
      uuid: parts.store.uuid(),
      pid: BigInt(process.pid),
      pidns: statSync('/proc/self/ns/pid', { bigint: true }).ino,
    }),
    pluginInfo({ type, id, options }) {
      const plugin = pluginsOf(parts, served).find((each) => each.type === type && each.id === id);
      if (!plugin) throw new DavitError('NotFound', `there is no plugin ${JSON.stringify(`${type}.${id}`)}`);
      const asked = type === RUNTIME_TYPE ? unpackAny(RuntimeRequest, options) : undefined;
      if (!asked) return { plugin };
      const { runtimes } = parts;
      const { path } = runtimes.forHandler(runtimes.handlerNamed(asked.runtimePath));
      const annotations = { 'dev.davit.oci-runtime': path };
      return { plugin, extra: packAny(RuntimeInfo, { name: asked.runtimePath, annotations }) };
    },
  });
}
