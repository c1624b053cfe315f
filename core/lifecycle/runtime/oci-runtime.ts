import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { DavitError } from '../../base/errors.ts';
import { stringifyJson } from '../../base/json.ts';
import type { Resources, Spec } from '../../base/oci-spec.ts';
import type { RuntimeFeatures } from '../../host/contract.ts';
import type { ProcessId } from '../../linux/process.ts';
import { run } from '../../linux/run.ts';
import type { CgroupDriver } from '../cgroups/systemd.ts';
import { deleteDirectly, startDirectly } from './runc-shortcuts.ts';

const COMMAND_TIMEOUT_MS = 120_000;

/** The part of the runtime's `features` answer that davit reads. */
interface FeatureReport {
  ociVersionMax?: string;
  linux?: {
    netDevices?: { enabled?: boolean };
    memoryPolicy?: { modes?: string[] };
    intelRdt?: { schemata?: boolean };
  };
}

/** The cause in what runc or crun printed, without the log line's trappings. */
export function runtimeComplaint(output: string): string {
  const last = output.trim().split('\n').at(-1) ?? '';
  const quoted = /\bmsg="(.*)"/.exec(last)?.[1];
  return quoted?.replace(/\\(.)/g, (_, escaped) => ('nrt'.includes(escaped) ? ' ' : escaped)) ?? last;
}

/** runc or crun, through the command line that they share. */
export class OciRuntime {
  readonly path: string;
  readonly name: string;
  /** Arguments that go before every command. */
  readonly globalArgs: string[];
  readonly env: Record<string, string> = { PATH: process.env.PATH ?? '/usr/sbin:/usr/bin:/sbin:/bin' };
  readonly #root: string;
  #features: Promise<RuntimeFeatures> | undefined;

  constructor(path: string, stateDir: string, driver: CgroupDriver = 'cgroupfs') {
    this.path = path;
    this.name = basename(path);
    this.#root = join(stateDir, 'runtimes', this.name);
    this.globalArgs = ['--root', this.#root, ...(driver === 'systemd' ? ['--systemd-cgroup'] : [])];
  }

  /** With `waiting`, the command may be spared. */
  async start(id: string, waiting?: { spec: Spec; process: ProcessId }): Promise<void> {
    const folder = join(this.#root, id);
    if (waiting && this.name === 'runc' && (await startDirectly(folder, waiting.spec, waiting.process)))
      return;
    await this.#run(['start', id]);
  }

  async update(id: string, resources: Resources): Promise<void> {
    await this.#run(['update', '--resources', '-', id], stringifyJson(resources));
  }

  /** Kills what is left in the container's cgroup too. Repeatable. With `ended`, the command may be spared. */
  async delete(id: string, ended?: Spec): Promise<void> {
    const folder = join(this.#root, id);
    if (ended && this.name === 'runc' && (await deleteDirectly(folder, ended))) return;
    if (existsSync(folder)) await this.#run(['delete', '--force', id]);
  }

  features(): Promise<RuntimeFeatures> {
    this.#features ??= this.#readFeatures();
    return this.#features;
  }

  async #readFeatures(): Promise<RuntimeFeatures> {
    // A runtime too old to have the command has none of these.
    const report: FeatureReport = await this.#run(['features'])
      .then(JSON.parse)
      .catch(() => ({}));
    const sinceOneOne = !/^1\.0\./.test(report.ociVersionMax ?? '1.0.0');
    return {
      name: this.name,
      netDevices: report.linux?.netDevices?.enabled === true,
      memoryPolicy: (report.linux?.memoryPolicy?.modes?.length ?? 0) > 0,
      scheduler: sinceOneOne,
      ioPriority: sinceOneOne,
      intelRdt: report.linux?.intelRdt?.schemata === true,
    };
  }

  async #run(args: string[], input?: string): Promise<string> {
    const { code, stdout, stderr } = await run({
      path: this.path,
      args: [...this.globalArgs, ...args],
      env: this.env,
      input,
      timeoutMs: COMMAND_TIMEOUT_MS,
    });
    if (code === 0) return stdout.toString();
    throw new DavitError(
      'Unknown',
      `${this.name} ${args[0]}: ${runtimeComplaint(stderr.toString()) || `exit code ${code}`}`,
    );
  }
}
