// Security contexts in CRI's terms.
import { join } from 'node:path';
import { DavitError, prefixed } from 'davit/sdk';
import type { Container } from './container-fields.ts';
import type { ContainerSecurity, SandboxSecurity } from './cri-types.ts';
import { containersOf, type Pod } from './pod.ts';
import type { Profile } from './security-fields.ts';

const NAMESPACE = { pod: 0, container: 1, node: 2 } as const;
const PROFILE = { RuntimeDefault: 0, Unconfined: 1, Localhost: 2 } as const;

/** As CRI's ImageStatus gives it. */
export interface ImageUser {
  uid?: { value: bigint } | undefined;
  username?: string;
}

function idOf(id: number | bigint | undefined): { value: bigint } | undefined {
  return id === undefined ? undefined : { value: BigInt(id) };
}

function profileOf(profile: Profile | undefined, folder = ''): SandboxSecurity['seccomp'] {
  if (!profile) return undefined;
  const { type, localhostProfile } = profile;
  return { profileType: PROFILE[type], localhostRef: localhostProfile && join(folder, localhostProfile) };
}

function shared({
  spec,
}: Pod): Pick<SandboxSecurity, 'namespaceOptions' | 'supplementalGroups' | 'supplementalGroupsPolicy'> {
  const { fsGroup, supplementalGroups = [], supplementalGroupsPolicy } = spec.securityContext ?? {};
  const ownPids = spec.shareProcessNamespace ? NAMESPACE.pod : NAMESPACE.container;
  return {
    namespaceOptions: {
      network: spec.hostNetwork ? NAMESPACE.node : NAMESPACE.pod,
      ipc: spec.hostIPC ? NAMESPACE.node : NAMESPACE.pod,
      pid: spec.hostPID ? NAMESPACE.node : ownPids,
    },
    supplementalGroups: [fsGroup ?? [], supplementalGroups].flat().map(BigInt),
    supplementalGroupsPolicy: supplementalGroupsPolicy === 'Strict' ? 1 : 0,
  };
}

export function sandboxSecurity(pod: Pod): SandboxSecurity {
  const { runAsUser, runAsGroup, seLinuxOptions } = pod.spec.securityContext ?? {};
  return {
    ...shared(pod),
    privileged: containersOf(pod).some(({ securityContext }) => securityContext?.privileged),
    runAsUser: idOf(runAsUser),
    // CRI takes no group without a user; the containers still get theirs.
    runAsGroup: runAsUser === undefined ? undefined : idOf(runAsGroup),
    selinuxOptions: seLinuxOptions,
  };
}

export function containerSecurity(pod: Pod, container: Container, image: ImageUser): ContainerSecurity {
  const wanted = { ...pod.spec.securityContext, ...container.securityContext };
  const runAsUser = idOf(wanted.runAsUser ?? image.uid?.value ?? (image.username ? undefined : 0));
  if (wanted.runAsNonRoot && !runAsUser?.value) {
    const cause = runAsUser
      ? 'would run as root'
      : `its image names the user ${JSON.stringify(image.username)}, who may be root`;
    const message = `container "${container.name}" has runAsNonRoot and ${cause}; set a runAsUser other than 0`;
    throw new DavitError('FailedPrecondition', message);
  }
  return {
    ...shared(pod),
    runAsUser,
    runAsUsername: runAsUser ? '' : image.username,
    runAsGroup: idOf(wanted.runAsGroup),
    privileged: wanted.privileged,
    readonlyRootfs: wanted.readOnlyRootFilesystem,
    noNewPrivs: wanted.allowPrivilegeEscalation === false,
    capabilities: { addCapabilities: wanted.capabilities?.add, dropCapabilities: wanted.capabilities?.drop },
    seccomp: profileOf(wanted.seccompProfile ?? { type: 'Unconfined' }, prefixed('/var/lib/kubelet/seccomp')),
    apparmor: profileOf(wanted.appArmorProfile),
    selinuxOptions: wanted.seLinuxOptions,
  };
}
