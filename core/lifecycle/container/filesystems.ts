// What the daemon mounts for a container: its rootfs and its image volumes.
import { mkdirSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import type { Mount as Volume } from '../../../proto/gen/cri.ts';
import { codeOf, DavitError } from '../../base/errors.ts';
import { type Mount, mountAll, unmountAll } from '../../linux/mount.ts';
import { mountIdmapped } from '../../linux/mount-idmapped.ts';
import { resolveInRoot } from '../../linux/resolve-in-root.ts';
import type { Snapshotter } from '../../snapshots/contract.ts';
import { FolderSnapshotter } from '../../snapshots/folder-snapshotter.ts';
import type { Context } from '../context.ts';
import type { ImageVolume } from '../records.ts';
import { labelRootfs } from '../spec/lsm/relabel.ts';
import type { Container } from './container.ts';
import { releaseDetachedRootfs } from './rootfs-detach.ts';

/** Whether its records are in the daemon's store, so that a container's can go in the same commit. */
export function sharesCommits(snapshotter: Snapshotter): boolean {
  return snapshotter instanceof FolderSnapshotter;
}

function mountsDir(container: Container): string {
  return join(container.bundleDir, 'mounts');
}

/** `index` is the volume's place among the mounts of the container's config. */
export function imageVolumeDir(container: Container, index: number): string {
  return join(mountsDir(container), `image-${index}`);
}

function viewKey(container: Container, index: number): string {
  return `${container.id}-image-${index}`;
}

/** From the config, which is stored before any view is made. */
function imageVolumesOf({ config }: Container): [index: number, Volume][] {
  return [...config.mounts.entries()].filter(([, { image }]) => image?.image);
}

function about({ containerPath }: Volume, problem: string): string {
  return `mount ${JSON.stringify(containerPath)}: ${problem}`;
}

function checkImageVolume(volume: Volume): void {
  const refuse = (problem: string): never => {
    throw new DavitError('InvalidArgument', about(volume, problem));
  };
  const { hostPath, readonly, imageSubPath } = volume;
  if (hostPath) refuse('an image volume takes no host path');
  if (!readonly) refuse('an image volume must be read-only');
  if (isAbsolute(imageSubPath) || imageSubPath.split('/').includes('..') || imageSubPath.includes('\0'))
    refuse(`image_sub_path ${JSON.stringify(imageSubPath)} must be a relative path without ".."`);
}

/** The sub-path with its links followed inside the image, so that the OCI runtime finds none to follow. */
async function resolveSubPath(volume: Volume, view: Mount[], root: string): Promise<string> {
  if (!volume.imageSubPath) return '';
  await mountAll(view, root);
  try {
    const path = resolveInRoot(root, volume.imageSubPath);
    if (path) return relative(root, path);
    throw new DavitError(
      'InvalidArgument',
      about(volume, `the image has no ${JSON.stringify(volume.imageSubPath)}`),
    );
  } finally {
    await unmountAll(root);
  }
}

/** Gives each image volume a view, which keeps the image's layers from collection until `removeImageVolumes`. */
export async function prepareImageVolumes(context: Context, container: Container): Promise<void> {
  const { namespace, record } = container;
  const prepared: ImageVolume[] = [];
  for (const [index, volume] of imageVolumesOf(container)) {
    checkImageVolume(volume);
    const reference = volume.image?.image ?? '';
    const image = context.images.find(namespace, reference);
    if (!image) {
      const problem = `image ${JSON.stringify(reference)} is not here; pull it first`;
      throw new DavitError('NotFound', about(volume, problem));
    }
    const release = context.images.hold(namespace, image);
    try {
      const parent = await context.images.unpack(namespace, image, record.snapshotter);
      const snapshotter = await context.snapshots.get(record.snapshotter);
      const view = await snapshotter.view(namespace, viewKey(container, index), parent);
      const root = imageVolumeDir(container, index);
      mkdirSync(root, { recursive: true, mode: 0o711 });
      prepared.push({ index, imageId: image.id, subPath: await resolveSubPath(volume, view, root) });
    } finally {
      release();
    }
  }
  if (prepared.length > 0) container.record.imageVolumes = prepared;
}

/** Repeatable. */
export async function removeImageVolumes(snapshotter: Snapshotter, container: Container): Promise<void> {
  for (const [index] of imageVolumesOf(container)) {
    await snapshotter.remove(container.namespace, viewKey(container, index)).catch((error: unknown) => {
      if (codeOf(error) !== 'NotFound') throw error;
    });
  }
}

/** After a failure, call `unmountFilesystems`. */
export async function mountFilesystems(context: Context, container: Container): Promise<void> {
  const { pod, namespace, record } = container;
  if (record.supplied) {
    if (record.supplied.rootfs.length > 0) await mountAll(record.supplied.rootfs, container.rootfsDir);
    return;
  }
  const snapshotter = await context.snapshots.get(record.snapshotter);
  const mountSnapshot = async (key: string, root: string, label?: string): Promise<void> => {
    const mounts = await labelRootfs(await snapshotter.mounts(namespace, key), label);
    if (!pod.userNamespace) return mountAll(mounts, root);
    const stagingDir = join(mountsDir(container), 'layers');
    return mountIdmapped(mounts, root, { userNamespace: pod.namespacePath('user'), stagingDir });
  };
  const { mountLabel } = container.spec().linux;
  await mountSnapshot(container.id, container.rootfsDir, mountLabel);
  // A view can be the image's own files, which other pods read too, so its label has no categories.
  const sharedLabel = mountLabel?.replace(/^((?:[^:]*:){3}).*/, '$1s0');
  for (const { index } of record.imageVolumes ?? [])
    await mountSnapshot(viewKey(container, index), imageVolumeDir(container, index), sharedLabel);
}

/** Repeatable. */
export async function unmountFilesystems(container: Container): Promise<void> {
  await releaseDetachedRootfs(container);
  await Promise.all([unmountAll(container.rootfsDir), unmountAll(mountsDir(container))]);
}
