import { join } from 'node:path';
import type { LinuxContainerSecurityContext, Mount } from '../../../proto/gen/cri.ts';
import type { SpecMount } from '../../base/oci-spec.ts';
import type { Container } from '../container/container.ts';
import { ETC_FILES } from '../pod/etc-files.ts';
import { shmPath } from '../pod/sandbox.ts';
import { volumesFor } from './volumes.ts';

const INERT = ['nosuid', 'noexec', 'nodev'];

function bind(source: string, destination: string, options: string[]): SpecMount {
  return { destination, type: 'bind', source, options: ['rbind', ...options] };
}

function standardMounts({ pod }: Container, { privileged }: LinuxContainerSecurityContext): SpecMount[] {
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
  ];
}

function etcMounts({ pod }: Container, { readonlyRootfs }: LinuxContainerSecurityContext): SpecMount[] {
  return ETC_FILES.map((name) =>
    bind(join(pod.stateDir, name), `/etc/${name}`, ['rprivate', readonlyRootfs ? 'ro' : 'rw']),
  );
}

export function mountsFor(
  { container, dryRun }: { container: Container; dryRun: boolean },
  security: LinuxContainerSecurityContext,
  declared: Mount[],
): { mounts: SpecMount[]; rootfsPropagation?: string } {
  const depth = ({ destination }: SpecMount): number => destination.split('/').length;
  const volumes = volumesFor(container, dryRun, declared);
  const taken = new Set(volumes.map(({ destination }) => destination));
  const standard = standardMounts(container, security).filter(
    ({ destination }) => !taken.has(destination) && !(taken.has('/dev') && destination.startsWith('/dev/')),
  );
  const etc = etcMounts(container, security).filter(({ destination }) => !taken.has(destination));
  // Parents first, so that a volume at /etc does not hide the pod's resolver.
  const layered = [...etc, ...volumes].sort((a, b) => depth(a) - depth(b));
  // A volume propagates only as far as the root that it hangs from.
  const rootfsPropagation = ['rshared', 'rslave'].find((mode) =>
    volumes.some(({ options }) => options?.includes(mode)),
  );
  return { mounts: [...standard, ...layered], rootfsPropagation };
}
