import * as nri from '../../proto/gen/nri.ts';
import type { Init } from '../../proto/runtime.ts';
import type { Int64, Spec } from '../base/oci-spec.ts';
import { resourcesToNri } from './resources.ts';
import {
  deviceToNri,
  hooksToNri,
  ioPriorityToNri,
  rdtToNri,
  rlimitToNri,
  schedulerToNri,
  seccompToNri,
} from './to-nri.ts';
import { boxedWide, wide } from './values.ts';

export { mergeResources, resourcesToNri, resourcesToOci } from './resources.ts';

/** What a plugin is told about a container beyond its spec. Times are nanoseconds since the epoch. */
export interface ContainerFacts {
  id: string;
  podSandboxId: string;
  name: string;
  state: nri.ContainerState;
  labels?: Record<string, string>;
  /** By default, those of the spec. */
  annotations?: Record<string, string>;
  pid?: number;
  createdAt?: Int64;
  startedAt?: Int64;
  finishedAt?: Int64;
  exitCode?: number;
  statusReason?: string;
  statusMessage?: string;
  cdiDevices?: string[];
  seccompProfile?: Init<nri.SecurityProfile>;
  image?: Init<nri.Image>;
}

/** Shares nothing with its arguments. */
export function containerView(spec: Spec, facts: ContainerFacts): nri.Container {
  const { process, linux } = spec;
  return nri.Container.create({
    ...facts,
    annotations: facts.annotations ?? spec.annotations,
    createdAt: wide(facts.createdAt),
    startedAt: wide(facts.startedAt),
    finishedAt: wide(facts.finishedAt),
    cdiDevices: facts.cdiDevices?.map((name) => ({ name })),
    args: process.args,
    env: process.env,
    user: process.user,
    rlimits: process.rlimits?.map(rlimitToNri),
    mounts: spec.mounts,
    hooks: hooksToNri(spec.hooks ?? {}),
    linux: {
      namespaces: linux.namespaces,
      devices: linux.devices?.map(deviceToNri),
      // Go plugins reach into these two without checking that they are there.
      resources: resourcesToNri({ memory: {}, cpu: {}, ...linux.resources }),
      oomScoreAdj: boxedWide(process.oomScoreAdj),
      cgroupsPath: linux.cgroupsPath,
      ioPriority: process.ioPriority && ioPriorityToNri(process.ioPriority),
      scheduler: process.scheduler && schedulerToNri(process.scheduler),
      seccompProfile: facts.seccompProfile,
      seccompPolicy: linux.seccomp && seccompToNri(linux.seccomp),
      sysctl: linux.sysctl,
      netDevices: linux.netDevices,
      rdt: linux.intelRdt && rdtToNri(linux.intelRdt),
    },
  });
}
