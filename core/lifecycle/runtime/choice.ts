import { ownCapabilities } from '../../linux/process.ts';
import { cgroupMode } from '../cgroups/mode.ts';

/** crun is the faster, but refuses hybrid cgroups, and on v2 raises an rlimit to load its device filter. */
function crunCanRun(): boolean {
  const mode = cgroupMode();
  return mode === 'v1' || (mode === 'v2' && ownCapabilities().includes('CAP_SYS_RESOURCE'));
}

/** The OCI runtimes to look for, best first. */
export function runtimeCandidates(configured: string | undefined): string[] {
  if (configured) return [configured];
  return crunCanRun() ? ['crun', 'runc'] : ['runc'];
}
