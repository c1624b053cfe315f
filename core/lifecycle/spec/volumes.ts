// The mounts that a client asks for.
import { mkdirSync, realpathSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { type Mount, MountPropagation } from '../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { SpecMount } from '../../base/oci-spec.ts';
import { mountHolding } from '../../linux/mount-table.ts';
import type { Container } from '../container/container.ts';
import { imageVolumeDir } from '../container/filesystems.ts';
import type { Context } from '../context.ts';
import { mappingFromCri } from '../pod/user-namespace.ts';
import { isolationOf } from '../runtime/isolation.ts';

const PROPAGATION: Record<number, string> = {
  [MountPropagation.PROPAGATION_PRIVATE]: 'rprivate',
  [MountPropagation.PROPAGATION_HOST_TO_CONTAINER]: 'rslave',
  [MountPropagation.PROPAGATION_BIDIRECTIONAL]: 'rshared',
};

const EXTRA_OPTIONS = ['noexec', 'nosuid', 'nodev'];

function refuse(mount: Mount, problem: string, code: DavitError['code'] = 'InvalidArgument'): never {
  throw new DavitError(code, `mount ${JSON.stringify(mount.containerPath)}: ${problem}`);
}

function isIdmapped({ uidMappings, gidMappings, image }: Mount): boolean {
  // The daemon maps an image volume itself, as it does the rootfs.
  return uidMappings.length + gidMappings.length > 0 && !image?.image;
}

/** An OCI runtime passes over the options that it does not know, which would leave a volume writable or unmapped. */
export async function requireVolumeSupport(context: Context, { config, pod }: Container): Promise<void> {
  for (const mount of config.mounts) {
    if (!mount.recursiveReadOnly && !isIdmapped(mount)) continue;
    const runtime = context.runtimes.of(pod);
    const { recursiveReadOnlyMounts, userNamespaces } = await isolationOf(runtime);
    const lacks = (feature: string): never =>
      refuse(mount, `${runtime.path} on this kernel has no ${feature} mounts`, 'FailedPrecondition');
    if (mount.recursiveReadOnly && !recursiveReadOnlyMounts) lacks('recursive read-only');
    if (isIdmapped(mount) && !userNamespaces) lacks('id-mapped');
  }
}

function optionsOf(mount: Mount, { pod }: Container): string[] {
  const propagation = PROPAGATION[mount.propagation] ?? refuse(mount, 'unknown propagation');
  if (mount.recursiveReadOnly && !mount.readonly) refuse(mount, 'recursive_read_only needs readonly');
  if (propagation !== 'rprivate' && (mount.recursiveReadOnly || mount.image?.image))
    refuse(mount, 'a recursive read-only or image volume needs private propagation');
  if (propagation === 'rshared' && pod.userNamespace)
    refuse(mount, 'mounts cannot propagate out of a user namespace');
  if (mount.imageSubPath && !mount.image?.image) refuse(mount, 'image_sub_path needs an image');
  if (isIdmapped(mount) && (mount.uidMappings.length === 0 || mount.gidMappings.length === 0))
    refuse(mount, 'uidMappings and gidMappings go together');
  const unknown = mount.mountOptions.find((option) => !EXTRA_OPTIONS.includes(option));
  if (unknown !== undefined)
    refuse(mount, `option ${JSON.stringify(unknown)} is not one of ${EXTRA_OPTIONS.join(', ')}`);
  return [
    'rbind',
    propagation,
    mount.readonly ? 'ro' : 'rw',
    ...(mount.recursiveReadOnly ? ['rro'] : []),
    ...(isIdmapped(mount) ? ['idmap'] : []),
    ...mount.mountOptions,
  ];
}

/** The kernel would accept the mount, and propagate nothing. */
function requirePropagation(mount: Mount, source: string): void {
  if (mount.propagation === MountPropagation.PROPAGATION_PRIVATE) return;
  const holder = mountHolding(source);
  const inwardOnly = mount.propagation === MountPropagation.PROPAGATION_HOST_TO_CONTAINER;
  if (holder?.shared || (inwardOnly && holder?.slave)) return;
  const point = JSON.stringify(holder?.point ?? '/');
  const problem = `${JSON.stringify(source)} is on ${point}, which is not a shared mount; run mount --make-rshared on it`;
  refuse(mount, problem, 'FailedPrecondition');
}

function hostSource(mount: Mount, dryRun: boolean): string {
  const { hostPath } = mount;
  let source = unlessMissing(() => realpathSync(hostPath));
  if (!source && !dryRun) {
    mkdirSync(hostPath, { recursive: true, mode: 0o755 });
    source = realpathSync(hostPath);
  }
  requirePropagation(mount, source ?? hostPath);
  return source ?? hostPath;
}

/** The image's own come first, so that they hide none of the client's. */
export function volumesFor(container: Container, dryRun: boolean, declared: Mount[]): SpecMount[] {
  const { mounts } = container.config;
  return [...declared, ...mounts].map((mount) => {
    const index = mounts.indexOf(mount);
    const { hostPath, containerPath } = mount;
    const image = container.record.imageVolumes?.find((volume) => volume.index === index);
    if (!(image || isAbsolute(hostPath)) || !containerPath) {
      throw new DavitError(
        'InvalidArgument',
        `mount ${JSON.stringify(`${hostPath}:${containerPath}`)} needs an absolute host path and a container path`,
      );
    }
    const options = optionsOf(mount, container);
    return {
      destination: resolve('/', containerPath),
      type: 'bind',
      source: image ? join(imageVolumeDir(container, index), image.subPath) : hostSource(mount, dryRun),
      options,
      ...(isIdmapped(mount) && {
        uidMappings: mount.uidMappings.map(mappingFromCri),
        gidMappings: mount.gidMappings.map(mappingFromCri),
      }),
    };
  });
}
