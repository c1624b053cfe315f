import { readFileSync } from 'node:fs';
import { release } from 'node:os';
import { unlessMissing } from '../../base/errors.ts';
import { run } from '../../linux/run.ts';
import type { OciRuntime } from './oci-runtime.ts';

/** Named as CRI names a runtime handler's features. */
export interface Isolation {
  userNamespaces: boolean;
  recursiveReadOnlyMounts: boolean;
}

interface FeatureReport {
  mountOptions?: string[];
  linux?: { namespaces?: string[]; mountExtensions?: { idmap?: { enabled?: boolean } } };
}

const TIMEOUT_MS = 30_000;
const known = new WeakMap<OciRuntime, Isolation>();

function kernelIsAtLeast(major: number, minor: number): boolean {
  const [ownMajor = 0, ownMinor = 0] = release().split(/\D/).map(Number);
  return ownMajor > major || (ownMajor === major && ownMinor >= minor);
}

function kernelAllowsUserNamespaces(): boolean {
  const limit = unlessMissing(() => readFileSync('/proc/sys/user/max_user_namespaces', 'utf8'));
  // overlayfs takes id-mapped layers since 5.19.
  return Number(limit) > 0 && kernelIsAtLeast(5, 19);
}

async function reportOf({ path, env }: OciRuntime): Promise<FeatureReport> {
  const { stdout } = await run({ path, args: ['features'], env, timeoutMs: TIMEOUT_MS });
  try {
    return JSON.parse(stdout.toString()) ?? {};
  } catch {
    // A runtime too old to have the command.
    return {};
  }
}

/** What works with this OCI runtime on this kernel. */
export async function isolationOf(runtime: OciRuntime): Promise<Isolation> {
  let isolation = known.get(runtime);
  if (isolation) return isolation;
  const { mountOptions = [], linux = {} } = await reportOf(runtime);
  const mapsIds = linux.namespaces?.includes('user') && linux.mountExtensions?.idmap?.enabled;
  isolation = {
    userNamespaces: mapsIds === true && kernelAllowsUserNamespaces(),
    recursiveReadOnlyMounts: mountOptions.includes('rro') && kernelIsAtLeast(5, 12),
  };
  known.set(runtime, isolation);
  return isolation;
}
