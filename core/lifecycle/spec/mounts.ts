import { mkdirSync, realpathSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { type LinuxContainerSecurityContext, type Mount, MountPropagation } from '../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { SpecMount } from '../../base/oci-spec.ts';
import type { Container } from '../container/container.ts';
import { ETC_FILES } from '../pod/etc-files.ts';
import { shmPath } from '../pod/sandbox.ts';

const INERT = ['nosuid', 'noexec', 'nodev'];

const PROPAGATION = {
  [MountPropagation.PROPAGATION_PRIVATE]: 'rprivate',
  [MountPropagation.PROPAGATION_HOST_TO_CONTAINER]: 'rslave',
  [MountPropagation.PROPAGATION_BIDIRECTIONAL]: 'rshared',
};

function bind(source: string, destination: string, options: string[]): SpecMount {
  return { destination, type: 'bind', source, options: ['rbind', ...options] };
}

function standardMounts(
  { pod }: Container,
  { privileged, readonlyRootfs }: LinuxContainerSecurityContext,
): SpecMount[] {
  const kernelAccess = privileged ? 'rw' : 'ro';
  const of = (type: string, destination: string, options: string[]): SpecMount => ({
    destination,
    type,
    source: type,
    options,
  });
  return [
    of('proc', '/proc', INERT),
    of('tmpfs', '/dev', ['nosuid', 'strictatime', 'mode=755', 'size=65536k']),
    of('devpts', '/dev/pts', ['nosuid', 'noexec', 'newinstance', 'ptmxmode=0666', 'mode=0620', 'gid=5']),
    of('mqueue', '/dev/mqueue', INERT),
    of('sysfs', '/sys', [...INERT, kernelAccess]),
    of('cgroup', '/sys/fs/cgroup', [...INERT, 'relatime', kernelAccess]),
    bind(shmPath(pod), '/dev/shm', ['rprivate', 'rw']),
    ...ETC_FILES.map((name) =>
      bind(join(pod.stateDir, name), `/etc/${name}`, ['rprivate', readonlyRootfs ? 'ro' : 'rw']),
    ),
  ];
}

function volumeMount(mount: Mount, dryRun: boolean): SpecMount {
  const { hostPath, containerPath } = mount;
  if (mount.image?.image || mount.recursiveReadOnly || mount.uidMappings.length > 0) {
    throw new DavitError(
      'Unimplemented',
      `mount ${JSON.stringify(containerPath)}: image, recursive read-only and id-mapped mounts are not supported`,
    );
  }
  if (!isAbsolute(hostPath) || !containerPath) {
    throw new DavitError(
      'InvalidArgument',
      `mount ${JSON.stringify(`${hostPath}:${containerPath}`)} needs an absolute host path and a container path`,
    );
  }
  let source = unlessMissing(() => realpathSync(hostPath));
  if (!source && !dryRun) {
    mkdirSync(hostPath, { recursive: true, mode: 0o755 });
    source = realpathSync(hostPath);
  }
  return bind(source ?? hostPath, resolve('/', containerPath), [
    PROPAGATION[mount.propagation],
    mount.readonly ? 'ro' : 'rw',
  ]);
}

export function mountsFor(
  { container, dryRun }: { container: Container; dryRun: boolean },
  security: LinuxContainerSecurityContext,
): { mounts: SpecMount[]; rootfsPropagation?: string } {
  const depth = ({ destination }: SpecMount): number => destination.split('/').length;
  const volumes = container.config.mounts
    .map((mount) => volumeMount(mount, dryRun))
    .sort((a, b) => depth(a) - depth(b));
  const taken = new Set(volumes.map(({ destination }) => destination));
  const standard = standardMounts(container, security).filter(
    ({ destination }) => !taken.has(destination) && !(taken.has('/dev') && destination.startsWith('/dev/')),
  );
  // A volume propagates only as far as the root that it hangs from.
  const rootfsPropagation = ['rshared', 'rslave'].find((mode) =>
    volumes.some(({ options }) => options?.includes(mode)),
  );
  return { mounts: [...standard, ...volumes], rootfsPropagation };
}
