import type { Device, Hook, HookStage, Int64, Linux, Process, Seccomp } from '../base/oci-spec.ts';
import type { Resources } from './plugin.ts';

/**
 * Changes to the container being created. Calls chain, and the last one for a key wins.
 *
 * Setting what an earlier plugin set fails the create. To take a key over on purpose, remove it and then set it.
 */
export interface Adjust {
  setAnnotation(key: string, value: string): this;
  removeAnnotation(key: string): this;
  setEnv(name: string, value: string): this;
  removeEnv(name: string): this;
  /** `override` takes the command over from an earlier plugin. */
  setArgs(args: string[], options?: { override?: boolean }): this;
  /** With neither `type` nor `options`, a recursive bind mount. */
  addMount(mount: { source: string; destination: string; type?: string; options?: string[] }): this;
  removeMount(destination: string): this;
  /** `access` is any of the letters `rwm`; the default is `rw`, or `rwm` for a block device. */
  addDevice(device: Device & { access?: string }): this;
  removeDevice(path: string): this;
  /** Moves a link of the host into the container, under `name` if given. */
  addNetDevice(hostName: string, name?: string): this;
  removeNetDevice(hostName: string): this;
  addHook(stage: HookStage, hook: Hook): this;
  /** `type` is a name such as `RLIMIT_NOFILE`. Unlimited is `2n ** 64n - 1n`. */
  setRlimit(type: string, limits: { soft: Int64; hard: Int64 }): this;
  setResources(resources: Resources): this;
  setSysctl(key: string, value: string): this;
  removeSysctl(key: string): this;
  /** Joins the namespace at `path`, or with no path makes a new one. */
  setNamespace(type: string, path?: string): this;
  removeNamespace(type: string): this;
  setCgroupsPath(path: string): this;
  setOomScoreAdj(score: number): this;
  setIoPriority(priority: NonNullable<Process['ioPriority']>): this;
  setScheduler(scheduler: NonNullable<Process['scheduler']>): this;
  setMemoryPolicy(policy: NonNullable<Linux['memoryPolicy']>): this;
  setSeccomp(policy: Seccomp): this;
  setRdt(rdt: { closID?: string; schemata?: string[]; enableMonitoring?: boolean }): this;
  removeRdt(): this;
  /** Asks for a device by its qualified CDI name. */
  addCdiDevice(name: string): this;
  /** Says that this adjustment provides a requested CDI device. Other runtimes than davit ignore it. */
  markCdiDeviceResolved(name: string): this;
  /** A supplementary group for the process. Other runtimes than davit ignore it. */
  addGroup(gid: number): this;
}
