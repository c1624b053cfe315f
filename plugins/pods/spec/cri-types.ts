// The CRI messages that a pod becomes, taken from the client's own types.
import type { CriClient } from 'davit/sdk';

type Creation = Parameters<CriClient['runtime']['createContainer']>[0];
type Field<T, Key extends keyof T> = NonNullable<T[Key]>;

export type SandboxConfig = Field<Creation, 'sandboxConfig'>;
export type SandboxSecurity = Field<Field<SandboxConfig, 'linux'>, 'securityContext'>;
export type ContainerConfig = Field<Creation, 'config'>;
export type ContainerSecurity = Field<Field<ContainerConfig, 'linux'>, 'securityContext'>;
export type LinuxResources = Field<Field<ContainerConfig, 'linux'>, 'resources'>;
export type Mount = Field<ContainerConfig, 'mounts'>[number];
