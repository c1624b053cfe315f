import { LinuxContainerSecurityContext } from '../../../proto/gen/cri.ts';
import type { Spec } from '../../base/oci-spec.ts';
import type { Image } from '../../images/images.ts';
import type { Mount } from '../../linux/mount.ts';
import { cgroupMode } from '../cgroups/mode.ts';
import { cgroupsPathFor } from '../cgroups/placement.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { accountsOf } from './accounts.ts';
import { capabilitiesFor } from './capabilities.ts';
import { checkContainer } from './checks.ts';
import { makeDeclaredVolumes } from './declared-volumes.ts';
import { devicesFor } from './devices.ts';
import { AppArmor } from './lsm/apparmor.ts';
import { labelContainer } from './lsm/labels.ts';
import { relabel } from './lsm/relabel.ts';
import { SeLinux } from './lsm/selinux.ts';
import { mountsFor } from './mounts.ts';
import { namespacesFor } from './namespaces.ts';
import { commandFor, environmentFor, oomScoreFor } from './process.ts';
import { resourcesFromCri } from './resources.ts';
import { restrictedPaths } from './restricted-paths.ts';
import { seccompFor } from './seccomp.ts';
import { userFor } from './user.ts';

export interface SpecInput {
  container: Container;
  image: Image;
  /** The container's snapshot, not yet mounted. */
  rootfs: Mount[];
  dryRun: boolean;
  privilegedPod?: boolean;
}

const appArmor = new AppArmor();
const seLinux = new SeLinux();

/** The keys by which OCI hooks and NRI plugins recognise a container of a pod. */
export function podAnnotations({ pod, name, record }: Container): Record<string, string> {
  return {
    'io.kubernetes.cri.container-type': 'container',
    'io.kubernetes.cri.container-name': name,
    'io.kubernetes.cri.image-name': record.image.name,
    'io.kubernetes.cri.sandbox-id': pod.id,
    'io.kubernetes.cri.sandbox-name': pod.name,
    'io.kubernetes.cri.sandbox-namespace': pod.config.metadata?.namespace ?? '',
    'io.kubernetes.cri.sandbox-uid': pod.config.metadata?.uid ?? '',
  };
}

/** The OCI spec as the client and the image ask for it, before any plugin. */
export async function buildSpec(context: Context, input: SpecInput): Promise<Spec> {
  const { container } = input;
  const { config, pod } = container;
  const defaults = input.image.config.config ?? {};
  const security = config.linux?.securityContext ?? LinuxContainerSecurityContext.create();
  checkContainer(container, input.privilegedPod);
  const capabilities = capabilitiesFor(security);
  const { devices, rules } = devicesFor(config.devices, security.privileged);
  const declared = await makeDeclaredVolumes(input);
  const { mounts, rootfsPropagation } = mountsFor(input, security, declared);
  const labels = await labelContainer(seLinux, context, input);
  if (labels.mount && !input.dryRun)
    for (const { hostPath } of declared) await relabel(hostPath, labels.mount);
  // On cgroup v1 a namespace of its own would hide nothing that the runtime's mounts do not hide already.
  const ownCgroupNamespace = cgroupMode() === 'v2' && !security.privileged;
  return {
    ociVersion: '1.1.0',
    root: { path: 'rootfs', readonly: security.readonlyRootfs },
    process: {
      terminal: config.tty,
      user: userFor(security, defaults.User ?? '', await accountsOf(input)),
      args: commandFor(config, defaults),
      env: environmentFor(container, defaults),
      cwd: `/${(config.workingDir || defaults.WorkingDir || '').replace(/^\//, '')}`,
      capabilities,
      noNewPrivileges: security.noNewPrivs,
      apparmorProfile: await appArmor.profileFor(security),
      selinuxLabel: labels.process,
      oomScoreAdj: oomScoreFor(config),
    },
    mounts,
    annotations: podAnnotations(container),
    linux: {
      namespaces: [
        ...(await namespacesFor(context, container)),
        ...(ownCgroupNamespace ? [{ type: 'cgroup' }] : []),
      ],
      cgroupsPath: cgroupsPathFor(pod, container.id),
      resources: { ...(config.linux?.resources && resourcesFromCri(config.linux.resources)), devices: rules },
      devices,
      rootfsPropagation,
      mountLabel: labels.mount,
      seccomp: await seccompFor(security, capabilities.bounding ?? []),
      ...restrictedPaths(security),
    },
  };
}
