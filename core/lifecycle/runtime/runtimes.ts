import { DavitError, wrap } from '../../base/errors.ts';
import { findExecutable } from '../../linux/run.ts';
import type { Namespaces } from '../../store/namespaces.ts';
import { type CgroupDriver, systemdIsRunning } from '../cgroups/systemd.ts';
import type { Pod } from '../pod/pod.ts';
import { runtimeCandidates } from './choice.ts';
import { OciRuntime } from './oci-runtime.ts';

/** The keys of config.toml that choose and drive OCI runtimes. */
export interface RuntimesConfig {
  oci_runtime?: string;
  runtime_handlers?: Record<string, { oci_runtime: string }>;
  cgroup_driver?: CgroupDriver;
}

/** What containerd's clients call the default runtime. */
export const DEFAULT_RUNTIME = 'io.containerd.runc.v2';

/** Chooses the OCI runtime for a new pod. A pod keeps its runtime and driver whatever the config later says. */
export class Runtimes {
  readonly cgroupDriver: CgroupDriver;
  readonly #stateDir: string;
  readonly #namespaces: Namespaces | undefined;
  /** By handler; the default's name is empty. */
  readonly #programs: Map<string, string | undefined>;
  readonly #byHandler = new Map<string, OciRuntime>();
  readonly #known = new Map<string, OciRuntime>();

  constructor(stateDir: string, config: RuntimesConfig, namespaces?: Namespaces) {
    this.#namespaces = namespaces;
    this.#stateDir = stateDir;
    this.cgroupDriver = config.cgroup_driver ?? 'cgroupfs';
    this.#programs = new Map([['', config.oci_runtime]]);
    for (const [name, handler] of Object.entries(config.runtime_handlers ?? {}))
      this.#programs.set(name, handler.oci_runtime);
  }

  get handlers(): string[] {
    return [...this.#programs.keys()];
  }

  /** Throws what keeps the handler from running a pod. */
  forHandler(handler: string): OciRuntime {
    if (this.cgroupDriver === 'systemd' && !systemdIsRunning())
      throw new DavitError('FailedPrecondition', 'cgroup_driver is systemd, but systemd is not running');
    const runtime = this.#byHandler.get(handler) ?? this.#at(this.#find(handler), this.cgroupDriver);
    this.#byHandler.set(handler, runtime);
    return runtime;
  }

  /** The handler that a name of containerd's stands for: `io.containerd.NAME.v2` is the handler NAME. */
  handlerNamed(runtime: string): string {
    return runtime === DEFAULT_RUNTIME ? '' : runtime.replace(/^io\.containerd\.(.+)\.v\d+$/, '$1');
  }

  /** Like `forHandler`, but it takes containerd's names too, and with none the namespace's label chooses. */
  inNamespace(namespace: string, handler: string): OciRuntime {
    const labelled = handler ? '' : this.#namespaces?.defaultOf(namespace, 'runtime');
    if (!labelled) return this.forHandler(this.handlerNamed(handler));
    try {
      return this.forHandler(this.handlerNamed(labelled));
    } catch (error) {
      throw wrap(`the default runtime of namespace ${namespace}`, error);
    }
  }

  of({ record }: Pod): OciRuntime {
    return this.#at(record.runtimePath, record.cgroupDriver ?? 'cgroupfs');
  }

  #find(handler: string): string {
    if (!this.#programs.has(handler)) {
      throw new DavitError(
        'InvalidArgument',
        `there is no runtime handler ${JSON.stringify(handler)}; add it to runtime_handlers in config.toml`,
      );
    }
    const candidates = runtimeCandidates(this.#programs.get(handler));
    const path = candidates.map((name) => findExecutable(name)).find(Boolean);
    if (path) return path;
    const advice = handler ? `the runtime handler ${handler} needs it` : 'run davit doctor';
    throw new DavitError(
      'FailedPrecondition',
      `the OCI runtime ${candidates.join(' or ')} is not installed; ${advice}`,
    );
  }

  #at(path: string, driver: CgroupDriver): OciRuntime {
    const key = `${driver} ${path}`;
    const runtime = this.#known.get(key) ?? new OciRuntime(path, this.#stateDir, driver);
    this.#known.set(key, runtime);
    return runtime;
  }
}
