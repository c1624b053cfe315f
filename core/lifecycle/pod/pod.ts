import { join } from 'node:path';
import { NamespaceMode, PodSandboxConfig } from '../../../proto/gen/cri.ts';
import type * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import { KeyedLock } from '../../base/locks.ts';
import type { Paths } from '../../base/paths.ts';
import type { PodSubject } from '../../host/contract.ts';
import type { NamespaceKind } from '../../linux/namespaces.ts';
import { podCgroup } from '../cgroups/placement.ts';
import type { Container } from '../container/container.ts';
import type { PodRecord } from '../records.ts';
import { podView } from '../views.ts';
import { type UserNamespace, userNamespaceFrom } from './user-namespace.ts';

/** A pod's facts. The steps that change them are in the files beside this one. */
export class Pod implements PodSubject {
  readonly id: string;
  readonly namespace: string;
  readonly config: PodSandboxConfig;
  /** Pinned namespaces, shared memory and the files that containers see under /etc. */
  readonly stateDir: string;
  readonly containers = new Set<Container>();
  record: PodRecord;
  /** Set once the pod takes no more containers: it is stopping, or has lost its init or its namespaces. */
  closed = false;
  readonly #admitted = new Set<Promise<unknown>>();
  readonly #locks = new KeyedLock();

  constructor(paths: Paths, namespace: string, record: PodRecord) {
    this.id = record.id;
    this.namespace = namespace;
    this.record = record;
    this.config = PodSandboxConfig.decode(record.config);
    this.stateDir = join(paths.stateDir, 'pods', record.id);
  }

  get name(): string {
    return this.config.metadata?.name ?? '';
  }

  get uniqueName(): string {
    const { namespace, uid, attempt } = this.config.metadata ?? {};
    // A standalone pod's uid is made up, so its name alone must be unique.
    return JSON.stringify(this.record.standalone ? [this.name] : [this.name, namespace, uid, attempt]);
  }

  get annotations(): Record<string, string> {
    return this.config.annotations;
  }

  get visible(): boolean {
    return this.record.state !== 'starting';
  }

  get ready(): boolean {
    return this.record.state === 'ready' && !this.closed;
  }

  /** Its run or its stop has begun and not ended. */
  get underWay(): boolean {
    return this.record.state === 'starting' || (this.record.state === 'ready' && !!this.record.stopping);
  }

  get ips(): string[] {
    return this.record.network?.attachment?.ips ?? [];
  }

  /** The client's, else one of the pod's own, which goes when the pod does. */
  get cgroupParent(): string {
    return podCgroup(this);
  }

  sharesWithHost(kind: 'network' | 'ipc' | 'pid'): boolean {
    return this.config.linux?.securityContext?.namespaceOptions?.[kind] === NamespaceMode.NODE;
  }

  /** Undefined when the pod has the host's. It owns all the pod's other namespaces. */
  get userNamespace(): UserNamespace | undefined {
    const options = this.config.linux?.securityContext?.namespaceOptions;
    return options?.usernsOptions?.mode === NamespaceMode.POD ? userNamespaceFrom(options) : undefined;
  }

  get pinnedNamespaces(): NamespaceKind[] {
    const network: NamespaceKind[] = this.sharesWithHost('network') ? [] : ['net', 'uts'];
    return this.sharesWithHost('ipc') ? network : [...network, 'ipc'];
  }

  namespacePath(kind: NamespaceKind | 'pid' | 'user'): string {
    return join(this.stateDir, kind);
  }

  view(): nri.PodSandbox {
    return podView(this);
  }

  /** One at a time for each purpose. */
  exclusively<T>(purpose: 'lifecycle' | 'init', work: () => Promise<T>): Promise<T> {
    return this.#locks.run(purpose, work);
  }

  /** Runs work that needs the pod to stay up. `close` waits for it. */
  async whileReady<T>(work: () => Promise<T>): Promise<T> {
    if (!this.ready) {
      throw new DavitError(
        'FailedPrecondition',
        `pod ${this.id.slice(0, 12)} is not running; make a new one`,
      );
    }
    const result = work();
    this.#admitted.add(result);
    try {
      return await result;
    } finally {
      this.#admitted.delete(result);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled(this.#admitted);
  }
}
