import { DavitError } from '../../base/errors.ts';
import { ownCapabilities } from '../../linux/process.ts';
import { findExecutable } from '../../linux/run.ts';
import { cgroupMode } from '../cgroups/mode.ts';
import type { Pod } from '../pod/pod.ts';
import { OciRuntime } from './oci-runtime.ts';

/** crun is the faster, but refuses hybrid cgroups, and on v2 raises an rlimit to load its device filter. */
function crunCanRun(): boolean {
  const mode = cgroupMode();
  return mode === 'v1' || (mode === 'v2' && ownCapabilities().includes('CAP_SYS_RESOURCE'));
}

/** Chooses the OCI runtime for a new pod. A pod keeps its runtime whatever the config later says. */
export class Runtimes {
  readonly #stateDir: string;
  readonly #configured: string | undefined;
  readonly #byPath = new Map<string, OciRuntime>();
  #default: OciRuntime | undefined;

  constructor(stateDir: string, configured: string | undefined) {
    this.#stateDir = stateDir;
    this.#configured = configured;
  }

  forHandler(handler: string): OciRuntime {
    if (handler)
      throw new DavitError('InvalidArgument', `there is no runtime handler ${JSON.stringify(handler)}`);
    this.#default ??= this.#at(this.#findDefault());
    return this.#default;
  }

  of(pod: Pod): OciRuntime {
    return this.#at(pod.record.runtimePath);
  }

  #findDefault(): string {
    const usual = crunCanRun() ? ['crun', 'runc'] : ['runc'];
    const candidates = this.#configured ? [this.#configured] : usual;
    const path = candidates.map((name) => findExecutable(name)).find(Boolean);
    if (path) return path;
    throw new DavitError(
      'FailedPrecondition',
      `the OCI runtime ${candidates.join(' or ')} is not installed; run davit doctor`,
    );
  }

  #at(path: string): OciRuntime {
    const runtime = this.#byPath.get(path) ?? new OciRuntime(path, this.#stateDir);
    this.#byPath.set(path, runtime);
    return runtime;
  }
}
