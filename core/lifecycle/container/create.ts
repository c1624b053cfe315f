import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ContainerConfig } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Spec } from '../../base/oci-spec.ts';
import { withRollback } from '../../base/rollback.ts';
import { nowNanos } from '../../base/time.ts';
import type { Adjusted } from '../../host/contract.ts';
import type { Mount } from '../../linux/mount.ts';
import { signalNumber } from '../../linux/process.ts';
import { newId } from '../catalog.ts';
import type { Context } from '../context.ts';
import type { Pod } from '../pod/pod.ts';
import { restrictToPod } from '../pod/user-namespace.ts';
import type { ContainerRecord } from '../records.ts';
import { buildSpec } from '../spec/build.ts';
import { requireVolumeSupport } from '../spec/volumes.ts';
import { Container } from './container.ts';
import { prepareImageVolumes, sharesCommits } from './filesystems.ts';
import { discardContainer } from './remove.ts';
import { signalFromCri } from './signals.ts';

export interface CreateOptions {
  snapshotter?: string;
  /** In place of the config's image. */
  origin?: Origin;
  /** It will never start, so the missing sources of its volumes are not made. */
  dryRun?: boolean;
  /** The client now calls the pod privileged, as kubelet does when it adds such a container to debug one. */
  privilegedPod?: boolean;
  signal?: AbortSignal;
}

/** Where a container's files and first spec come from. */
export interface Origin {
  facts: Pick<ContainerRecord, 'image' | 'snapshotter' | 'stopSignal' | 'supplied'>;
  /** Runs first, while the record is still to be flushed. */
  makeSnapshot?(container: Container): Promise<void>;
  /** Runs once the record and the bundle exist. What it makes must go with `discardContainer`. */
  prepare(container: Container): Promise<Spec>;
}

async function imageOrigin(
  context: Context,
  { namespace }: Pod,
  config: ContainerConfig,
  { snapshotter: requested = '', dryRun = false, privilegedPod }: CreateOptions,
): Promise<Origin & { release(): void }> {
  const snapshotterName = context.snapshots.canonicalName(
    requested || context.snapshots.defaultIn(namespace),
  );
  const snapshotter = await context.snapshots.get(snapshotterName);
  const reference = config.image?.image ?? '';
  const image = context.images.find(namespace, reference);
  if (!image)
    throw new DavitError('NotFound', `image ${JSON.stringify(reference)} is not here; pull it first`);
  let rootfs: Mount[] = [];
  return {
    facts: {
      image: {
        id: image.id,
        name: config.image?.userSpecifiedImage || image.repoTags[0] || reference || image.id,
        ref: image.repoDigests[0] ?? image.id,
      },
      snapshotter: snapshotterName,
      stopSignal:
        signalFromCri(config.stopSignal) ?? signalNumber(image.config.config?.StopSignal || 'SIGTERM'),
    },
    release: context.images.hold(namespace, image),
    async makeSnapshot(container) {
      const parent = await context.images.unpack(namespace, image, snapshotterName);
      if (!sharesCommits(snapshotter)) context.containers.flush();
      rootfs = await snapshotter.prepare(namespace, container.id, parent);
    },
    async prepare(container) {
      await requireVolumeSupport(context, container);
      await prepareImageVolumes(context, container);
      return buildSpec(context, { container, image, rootfs, dryRun, privilegedPod });
    },
  };
}

function newContainer(context: Context, pod: Pod, config: ContainerConfig, { facts }: Origin): Container {
  const container = new Container(context.paths, pod, {
    id: newId(),
    podId: pod.id,
    state: 'creating',
    config: ContainerConfig.encode(config),
    createdAt: nowNanos(),
    ...facts,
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
  options: CreateOptions,
): Promise<Container> {
  if (!config.metadata?.name) throw new DavitError('InvalidArgument', 'the container needs metadata.name');
  const { signal } = options;
  const origin = options.origin
    ? { ...options.origin, release: (): void => {} }
    : await imageOrigin(context, pod, config, options);
  const container = newContainer(context, pod, config, origin);
  await withRollback(context.log, async (undo) => {
    context.containers.addLater(container);
    pod.containers.add(container);
    undo('remove the container', () => discardContainer(context, container));
    await origin.makeSnapshot?.(container);
    context.containers.flush();
    mkdirSync(container.rootfsDir, { recursive: true, mode: 0o711 });
    restrictToPod(container.bundleDir, pod.userNamespace);
    container.cachedSpec = await origin.prepare(container);
    signal?.throwIfAborted();
    const commit = async (adjusted: Adjusted): Promise<void> => {
      signal?.throwIfAborted();
      accept(context, container, adjusted);
    };
    await context.hooks.createContainer(container, commit, options);
  }).finally(origin.release);

  context.events.publish({ subject: 'container', action: 'create', container });
  await container.exclusively('lifecycle', () => context.hooks.postCreateContainer(container));
  return container;
}
