import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ContainerConfig } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import { withRollback } from '../../base/rollback.ts';
import { nowNanos } from '../../base/time.ts';
import type { Adjusted } from '../../host/contract.ts';
import type { Image } from '../../images/images.ts';
import { signalNumber } from '../../linux/process.ts';
import { newId } from '../catalog.ts';
import type { Context } from '../context.ts';
import type { Pod } from '../pod/pod.ts';
import { restrictToPod } from '../pod/user-namespace.ts';
import { buildSpec } from '../spec/build.ts';
import { requireVolumeSupport } from '../spec/volumes.ts';
import { Container } from './container.ts';
import { prepareImageVolumes } from './filesystems.ts';
import { discardContainer } from './remove.ts';
import { signalFromCri } from './signals.ts';

export interface CreateOptions {
  snapshotter?: string;
  /** It will never start, so the missing sources of its volumes are not made. */
  dryRun?: boolean;
  signal?: AbortSignal;
}

function stopSignalOf(config: ContainerConfig, image: Image): number {
  return signalFromCri(config.stopSignal) ?? signalNumber(image.config.config?.StopSignal || 'SIGTERM');
}

function newContainer(
  context: Context,
  pod: Pod,
  config: ContainerConfig,
  image: Image,
  snapshotter: string,
): Container {
  const container = new Container(context.paths, pod, {
    id: newId(),
    podId: pod.id,
    state: 'creating',
    config: ContainerConfig.encode(config),
    createdAt: nowNanos(),
    image: {
      id: image.id,
      name: config.image?.userSpecifiedImage || image.repoTags[0] || config.image?.image || image.id,
      ref: image.repoDigests[0] ?? image.id,
    },
    snapshotter,
    stopSignal: stopSignalOf(config, image),
    logPath: '',
    needs: [],
    trace: [],
  });
  const { logDirectory } = pod.config;
  container.record.logPath =
    logDirectory && config.logPath
      ? resolve(join(logDirectory, config.logPath))
      : join(container.dataDir, 'output.log');
  return container;
}

function accept(context: Context, container: Container, { spec, trace, needs }: Adjusted): void {
  container.writeSpec(spec);
  const { devices: _rules, ...resources } = spec.linux.resources ?? {};
  context.containers.save(container, { state: 'created', user: spec.process.user, resources, trace, needs });
}

/** Gives the container a snapshot and a spec that the plugins have seen. Nothing runs yet. */
export async function createContainer(
  context: Context,
  pod: Pod,
  config: ContainerConfig,
  { snapshotter: requested = '', dryRun = false, signal }: CreateOptions,
): Promise<Container> {
  if (!config.metadata?.name) throw new DavitError('InvalidArgument', 'the container needs metadata.name');
  const snapshotterName = context.snapshots.canonicalName(
    requested || context.snapshots.defaultIn(pod.namespace),
  );
  const snapshotter = await context.snapshots.get(snapshotterName);
  const reference = config.image?.image ?? '';
  const image = context.images.find(pod.namespace, reference);
  if (!image)
    throw new DavitError('NotFound', `image ${JSON.stringify(reference)} is not here; pull it first`);

  const container = newContainer(context, pod, config, image, snapshotterName);
  context.containers.add(container);
  pod.containers.add(container);
  const releaseImage = context.images.hold(pod.namespace, image);
  await withRollback(context.log, async (undo) => {
    undo('remove the container', () => discardContainer(context, container));
    const parent = await context.images.unpack(pod.namespace, image, snapshotterName);
    const rootfs = await snapshotter.prepare(pod.namespace, container.id, parent);
    mkdirSync(container.rootfsDir, { recursive: true, mode: 0o711 });
    restrictToPod(container.bundleDir, pod.userNamespace);
    await requireVolumeSupport(context, container);
    await prepareImageVolumes(context, container);
    container.cachedSpec = await buildSpec(context, { container, image, rootfs, dryRun });
    signal?.throwIfAborted();
    await context.hooks.createContainer(container, async (adjusted) => {
      signal?.throwIfAborted();
      accept(context, container, adjusted);
    });
  }).finally(releaseImage);

  context.events.publish({ subject: 'container', action: 'create', container });
  await container.exclusively('lifecycle', () => context.hooks.postCreateContainer(container));
  return container;
}
