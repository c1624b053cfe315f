// Profiles written for Docker hold rules that apply only sometimes. An OCI runtime would apply them always.
import { release } from 'node:os';
import type { Seccomp } from '../../base/oci-spec.ts';

interface Condition {
  caps?: string[];
  arches?: string[];
  minKernel?: string;
}

type Rule = NonNullable<Seccomp['syscalls']>[number];

export interface ConditionalProfile extends Omit<Seccomp, 'syscalls'> {
  archMap?: { architecture: string; subArchitectures?: string[] | null }[];
  syscalls?: (Omit<Rule, 'names'> & {
    names?: string[];
    name?: string;
    includes?: Condition;
    excludes?: Condition;
  })[];
}

const ARCH = process.arch === 'x64' ? 'amd64' : process.arch;
const SECCOMP_ARCH = `SCMP_ARCH_${{ amd64: 'X86_64', arm64: 'AARCH64' }[ARCH as string] ?? ARCH.toUpperCase()}`;

function kernelReaches(version: string): boolean {
  return release().localeCompare(version, 'en', { numeric: true }) >= 0;
}

/** The profile as it applies to a container with these capabilities, on this machine. */
export function settleConditions(
  { archMap, syscalls, ...rest }: ConditionalProfile,
  capabilities: string[],
): Seccomp {
  const has = (name: string): boolean => capabilities.includes(name);
  const meetsAll = ({ caps, arches, minKernel }: Condition): boolean =>
    (caps ?? []).every(has) &&
    (!arches?.length || arches.includes(ARCH)) &&
    (!minKernel || kernelReaches(minKernel));
  const meetsAny = ({ caps, arches, minKernel }: Condition): boolean =>
    Boolean(caps?.some(has) || arches?.includes(ARCH) || (minKernel && kernelReaches(minKernel)));
  const native = archMap?.find(({ architecture }) => architecture === SECCOMP_ARCH);
  return {
    ...(native && { architectures: [native.architecture, ...(native.subArchitectures ?? [])] }),
    ...rest,
    syscalls: syscalls?.flatMap(({ includes, excludes, name, names, ...rule }) =>
      meetsAll(includes ?? {}) && !meetsAny(excludes ?? {})
        ? [{ ...rule, names: [...(names ?? []), ...(name ? [name] : [])] }]
        : [],
    ),
  };
}
