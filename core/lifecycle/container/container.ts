import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ContainerConfig } from '../../../proto/gen/cri.ts';
import type * as nri from '../../../proto/gen/nri.ts';
import { unlessMissing } from '../../base/errors.ts';
import { parseJson, stringifyJson } from '../../base/json.ts';
import { KeyedLock } from '../../base/locks.ts';
import type { Spec } from '../../base/oci-spec.ts';
import type { Paths } from '../../base/paths.ts';
import type { ContainerSubject } from '../../host/contract.ts';
import type { Pod } from '../pod/pod.ts';
import type { ContainerRecord, Exit } from '../records.ts';
import type { Attachment } from '../runtime/attachment.ts';
import { viewOfContainer } from '../views.ts';

/** A container's facts. The steps that change them are in the files beside this one. */
export class Container implements ContainerSubject {
  readonly id: string;
  readonly pod: Pod;
  readonly config: ContainerConfig;
  /** The OCI bundle, with the monitor's sockets and files in it. */
  readonly bundleDir: string;
  /** What must outlast a reboot: the log, when the client named no place for it. */
  readonly dataDir: string;
  /** Resolves once the container has ended, its runtime state is gone and plugins have been told. */
  readonly ended: Promise<Exit>;
  readonly attachments = new Set<Attachment>();
  record: ContainerRecord;
  /** Why a plugin asked for it to be stopped. */
  evictedFor: string | undefined;
  /** Held in memory only until the start, while hooks read it most. */
  cachedSpec: Spec | undefined;
  markEnded: (exit: Exit) => void = () => {};
  onRemoved: (() => void) | undefined;
  readonly #locks = new KeyedLock();

  constructor(paths: Paths, pod: Pod, record: ContainerRecord) {
    this.id = record.id;
    this.pod = pod;
    this.record = record;
    this.config = ContainerConfig.decode(record.config);
    this.bundleDir = join(paths.stateDir, 'containers', record.id);
    this.dataDir = join(paths.dataDir, 'containers', record.id);
    this.ended = new Promise((resolve) => {
      this.markEnded = resolve;
    });
  }

  get namespace(): string {
    return this.pod.namespace;
  }

  get name(): string {
    return this.config.metadata?.name ?? '';
  }

  get uniqueName(): string {
    return `${this.pod.id}/${this.config.metadata?.attempt}/${this.name}`;
  }

  get annotations(): Record<string, string> {
    return this.config.annotations;
  }

  get cdiDevices(): string[] {
    return this.config.cdiDevices.map(({ name }) => name);
  }

  get visible(): boolean {
    return this.record.state !== 'creating';
  }

  get rootfsDir(): string {
    return join(this.bundleDir, 'rootfs');
  }

  get specPath(): string {
    return join(this.bundleDir, 'config.json');
  }

  spec(): Spec {
    if (this.cachedSpec) return this.cachedSpec;
    const text = unlessMissing(() => readFileSync(this.specPath, 'utf8'));
    if (text) return parseJson(text) as Spec;
    // A reboot took the bundle; the record still knows this much.
    const { user = { uid: 0, gid: 0 }, resources } = this.record;
    return {
      ociVersion: '',
      root: { path: '' },
      process: { user, args: [], cwd: '/' },
      linux: { resources },
    };
  }

  writeSpec(spec: Spec): void {
    writeFileSync(`${this.specPath}.new`, stringifyJson(spec), { mode: 0o600 });
    renameSync(`${this.specPath}.new`, this.specPath);
    if (this.cachedSpec) this.cachedSpec = spec;
  }

  view(): nri.Container {
    return viewOfContainer(this);
  }

  /**
   * One at a time for each purpose. `lifecycle` is held across hooks. `runtime` guards the spec and the OCI
   * runtime's state and is never held across one, so a plugin can update a container from inside any hook.
   */
  exclusively<T>(purpose: 'lifecycle' | 'runtime', work: () => Promise<T>): Promise<T> {
    return this.#locks.run(purpose, work);
  }
}
