// A plugin host with plain objects for workloads, and external plugins that live in the test.

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import type { Resources, Spec } from '../../core/base/oci-spec.ts';
import { resolvePaths } from '../../core/base/paths.ts';
import type { HostConfig } from '../../core/host/config.ts';
import type { Adjusted, ContainerSubject, PodSubject } from '../../core/host/contract.ts';
import { PluginHost, type PluginStatus } from '../../core/host/plugin-host.ts';
import { containerView } from '../../core/nri/convert.ts';
import { type EventName, maskOf } from '../../core/nri/events.ts';
import { TtrpcClient } from '../../core/ttrpc/client.ts';
import { Multiplexer } from '../../core/ttrpc/mux.ts';
import { serveTtrpc } from '../../core/ttrpc/server.ts';
import { type Handlers, implement } from '../../core/ttrpc/service.ts';
import { dialUnix } from '../../core/ttrpc/unix-socket.ts';
import * as nri from '../../proto/gen/nri.ts';
import { PATIENCE } from './daemon.ts';
import { eventually } from './process.ts';
import { scratch, writeFile } from './tools.ts';

type Annotations = Record<string, string>;

export function podSubject(id: string, annotations: Annotations = {}): PodSubject {
  return { id, annotations, view: () => nri.PodSandbox.create({ id, name: id, annotations }) };
}

export function containerSubject(id: string, pod: PodSubject, cdiDevices: string[] = []): ContainerSubject {
  const spec = (): Spec => ({
    ociVersion: '1.2.0',
    root: { path: 'rootfs' },
    process: { user: { uid: 0, gid: 0 }, args: ['sh'], env: [], cwd: '/' },
    linux: { namespaces: [{ type: 'network', path: '/ns' }] },
  });
  const facts = {
    id,
    podSandboxId: pod.id,
    name: id,
    state: nri.ContainerState.CONTAINER_CREATED,
    pid: 42,
    cdiDevices,
  };
  return { id, pod, annotations: {}, cdiDevices, spec, view: () => containerView(spec(), facts) };
}

/** A promise that the test settles. */
export function gate(): { open: () => void; opened: Promise<void> } {
  let open = (): void => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export async function startBench(
  t: TestContext,
  files: Record<string, string | Buffer> = {},
  config: HostConfig = {},
) {
  const prefix = scratch();
  const paths = resolvePaths(prefix);
  const write = (path: string, content: string | Buffer): string => {
    // A running executable cannot be written to.
    rmSync(join(prefix, path), { force: true });
    return writeFile(join(prefix, path), content, path.startsWith('opt/') ? 0o755 : 0o644);
  };
  for (const [path, content] of Object.entries(files)) write(path, content);
  const quiet = (): void => {};
  const host = new PluginHost({
    paths,
    config: { ...PATIENCE, ...config },
    bundledDir: join(prefix, 'bundled'),
    log: { debug: quiet, info: quiet, warn: quiet, error: quiet },
    runtimeFeatures: async () => ({
      name: 'oldrun',
      netDevices: false,
      memoryPolicy: false,
      scheduler: false,
      ioPriority: false,
      intelRdt: false,
    }),
  });
  const updates: [string, Resources][] = [];
  const evictions: string[] = [];
  await host.start({
    update: async (id, resources) => void updates.push([id, resources]),
    evict: async (id) => void evictions.push(id),
  });
  t.after(() => host.close());

  const status = (name: string): PluginStatus | undefined => host.list().find((row) => row.name === name);
  const until = (name: string, check: (row: PluginStatus) => unknown): Promise<PluginStatus> =>
    eventually(() => {
      const row = status(name);
      if (!row || !check(row)) throw new Error(`${name} is ${JSON.stringify(row)}`);
      return row;
    });
  const create = async (container: ContainerSubject): Promise<Adjusted> => {
    let outcome: Adjusted | undefined;
    await host.createContainer(container, async (adjusted) => {
      outcome = adjusted;
    });
    return outcome as Adjusted;
  };
  /** Resolves once registered, which is before it is ready. */
  const connect = async (
    id: string,
    events: EventName[],
    handlers: Handlers<typeof nri.PluginService> = {},
  ) => {
    const mux = new Multiplexer(await dialUnix(paths.nriSocket));
    const defaults = { configure: () => ({ events: maskOf(...events) }), synchronize: () => ({}) };
    serveTtrpc(mux.open(1), [implement(nri.PluginService, { ...defaults, ...handlers })]);
    const runtime = new TtrpcClient(mux.open(2)).service(nri.RuntimeService);
    await runtime.registerPlugin({ pluginIdx: id.slice(0, 2), pluginName: id.slice(3) });
    return { runtime, close: () => mux.close() };
  };
  return { host, prefix, write, status, until, create, connect, updates, evictions };
}
