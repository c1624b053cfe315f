// Refuses, by the field's name, what an OCI runtime would ignore or fail on obscurely.
import { isIP } from 'node:net';
import { basename, isAbsolute } from 'node:path';
import {
  type LinuxContainerResources,
  SecurityProfile_ProfileType as ProfileType,
  type SecurityProfile,
  SupplementalGroupsPolicy,
} from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import { cgroupMode } from '../cgroups/mode.ts';
import { checkCgroupParent } from '../cgroups/placement.ts';
import type { Container } from '../container/container.ts';
import type { Pod } from '../pod/pod.ts';

const HOSTNAME_BYTES = 64;
const CPU_LIST = /^(\d+(-\d+)?(,\d+(-\d+)?)*)?$/;

function refuse(field: string, reason: string): never {
  throw new DavitError('InvalidArgument', `${field}: ${reason}`);
}

function checkEach(field: string, values: string[], isRight: (value: string) => unknown, kind: string): void {
  const wrong = values.find((value) => !isRight(value));
  if (wrong !== undefined) refuse(field, `${JSON.stringify(wrong)} is not ${kind}`);
}

function checkProfile(field: string, profile: SecurityProfile | undefined): void {
  if (!profile) return;
  const { profileType, localhostRef } = profile;
  if (!Object.values(ProfileType).includes(profileType))
    refuse(`${field}.profile_type`, `${profileType} is unknown`);
  if ((profileType === ProfileType.Localhost) !== (localhostRef !== ''))
    refuse(`${field}.localhost_ref`, 'a Localhost profile needs it, and no other takes it');
}

export function checkResources(resources: LinuxContainerResources): LinuxContainerResources {
  const { cpuShares, cpuPeriod, cpuQuota, memoryLimitInBytes, memorySwapLimitInBytes } = resources;
  // -1 lifts a limit.
  const floors: [field: string, value: bigint, least: bigint][] = [
    ['cpu_shares', cpuShares, 0n],
    ['cpu_period', cpuPeriod, 0n],
    ['cpu_quota', cpuQuota, -1n],
    ['memory_limit_in_bytes', memoryLimitInBytes, -1n],
    ['memory_swap_limit_in_bytes', memorySwapLimitInBytes, -1n],
  ];
  for (const [field, value, least] of floors) if (value < least) refuse(field, `${value} is below ${least}`);
  if (memorySwapLimitInBytes > 0n && memorySwapLimitInBytes < memoryLimitInBytes)
    refuse('memory_swap_limit_in_bytes', 'it counts memory too, so it cannot be below memory_limit_in_bytes');
  if (Math.abs(Number(resources.oomScoreAdj)) > 1000)
    refuse('oom_score_adj', `${resources.oomScoreAdj} is outside -1000 to 1000`);
  const isList = (text: string): boolean => CPU_LIST.test(text.replace(/\s/g, ''));
  checkEach('cpuset_cpus', [resources.cpusetCpus], isList, 'a list such as 0-3,8');
  checkEach('cpuset_mems', [resources.cpusetMems], isList, 'a list such as 0-1');
  const pageSizes = resources.hugepageLimits.map(({ pageSize }) => pageSize);
  checkEach('hugepage_limits', pageSizes, (size) => /^\d+[KMG]B$/.test(size), 'a page size such as 2MB');
  const files = Object.keys(resources.unified);
  checkEach('unified', files, (file) => /^\w+\.[\w.]+$/.test(file), 'a cgroup file such as memory.high');
  if (files.length > 0 && cgroupMode() !== 'v2')
    refuse('unified', 'it needs cgroup v2, and this host has v1');
  return resources;
}

export function checkPod(pod: Pod): void {
  const { hostname, dnsConfig, linux } = pod.config;
  checkCgroupParent(pod);
  if (Buffer.byteLength(hostname) > HOSTNAME_BYTES) refuse('hostname', `it is over ${HOSTNAME_BYTES} bytes`);
  checkEach('dns_config.servers', dnsConfig?.servers ?? [], isIP, 'an IP address');
  const security = linux?.securityContext;
  if (security?.runAsGroup && !security.runAsUser) refuse('run_as_group', 'it needs run_as_user too');
  checkProfile('seccomp', security?.seccomp);
  checkProfile('apparmor', security?.apparmor);
}

export function checkContainer({ config, pod }: Container, privilegedPod = false): void {
  // conmon would write to the part before the colon.
  if (pod.config.logDirectory)
    checkEach('log_path', [basename(config.logPath)], (name) => !name.includes(':'), 'free of ":"');
  if (config.windows) refuse('windows', 'this is a Linux runtime');
  if (config.linux?.resources) checkResources(config.linux.resources);
  const devicePaths = config.devices.map(({ containerPath, hostPath }) => containerPath || hostPath);
  checkEach('devices', devicePaths, isAbsolute, 'an absolute path');
  const security = config.linux?.securityContext;
  if (!security) return;
  if (security.privileged && !privilegedPod && !pod.config.linux?.securityContext?.privileged)
    refuse('privileged', 'a privileged container needs a privileged pod');
  checkEach('masked_paths', security.maskedPaths, isAbsolute, 'an absolute path');
  checkEach('readonly_paths', security.readonlyPaths, isAbsolute, 'an absolute path');
  if (!Object.values(SupplementalGroupsPolicy).includes(security.supplementalGroupsPolicy))
    refuse('supplemental_groups_policy', `${security.supplementalGroupsPolicy} is unknown`);
  checkProfile('seccomp', security.seccomp);
  checkProfile('apparmor', security.apparmor);
}
