import { cgroupsPathFor } from '../cgroups/placement.ts';
import { realCgroupPath } from '../cgroups/systemd.ts';
import type { Container } from '../container/container.ts';
import type { Context } from '../context.ts';
import { Pod } from '../pod/pod.ts';
import { Cgroup } from './cgroup.ts';
import { CpuRates } from './cpu-rates.ts';
import { WritableLayers } from './writable-layers.ts';

/** What measuring keeps between calls. It goes with its pod or container, and nothing runs unless someone asks. */
export class Stats {
  readonly cpuRates: CpuRates = new CpuRates();
  readonly writableLayers: WritableLayers;
  readonly #cgroups = new WeakMap<Pod | Container, Cgroup>();

  constructor(context: Context) {
    this.writableLayers = new WritableLayers(context);
  }

  cgroupOf(owner: Pod | Container): Cgroup {
    const cgroup = this.#cgroups.get(owner) ?? new Cgroup(cgroupPathOf(owner));
    this.#cgroups.set(owner, cgroup);
    return cgroup;
  }
}

function cgroupPathOf(owner: Pod | Container): string {
  if (owner instanceof Pod) return owner.cgroupParent;
  // From the spec, since a plugin may have moved it.
  return realCgroupPath(owner.spec().linux?.cgroupsPath ?? cgroupsPathFor(owner.pod, owner.id));
}
