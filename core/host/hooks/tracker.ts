// The pods and containers that plugins know of, and the operations under way on them.
import type { ContainerSubject, PodSubject } from '../contract.ts';
import { type Demands, isNeededBy, type Manifest } from '../files/manifest.ts';
import type { Need, Plugin } from '../plugins/plugin.ts';
import type { Snapshot } from '../plugins/synchronize.ts';

export abstract class Tracked {
  /** Its run or create has succeeded. */
  committed = false;
  stopped = false;
  /** Stdin plugins have been sent its `create`, so they are owed a `delete`. */
  announced = false;
  /** Plugins that it turned out to need, by name. */
  readonly needs: Set<string> = new Set();

  abstract demands(): Demands;

  needOf({ name, manifest }: { name: string; manifest: Manifest }, demands?: () => Demands): Need {
    const needed =
      !manifest.neededBy || this.needs.has(name) || isNeededBy(manifest, demands?.() ?? this.demands());
    return !needed ? 'none' : manifest.required ? 'required' : 'needed';
  }

  concerns(plugin: Plugin): boolean {
    return !plugin.manifest.neededOnly || this.needOf(plugin) !== 'none';
  }

  noteNeed(name: string): void {
    this.needs.add(name);
  }
}

export class TrackedPod extends Tracked {
  readonly subject: PodSubject;

  constructor(subject: PodSubject) {
    super();
    this.subject = subject;
  }

  demands(): Demands {
    return { annotationKeys: Object.keys(this.subject.annotations), cdiDevices: false, netDevices: false };
  }
}

export class TrackedContainer extends Tracked {
  readonly subject: ContainerSubject;
  /** For each resource field, the stamp of the newest update applied to it. */
  readonly stamps: Map<string, number> = new Map();
  /** Updates that came while it was being created. */
  readonly deferred: (() => Promise<void>)[] = [];
  readonly #pod: TrackedPod | undefined;

  constructor(subject: ContainerSubject, pod: TrackedPod | undefined) {
    super();
    this.subject = subject;
    this.#pod = pod;
  }

  demands(): Demands {
    const { pod, annotations, cdiDevices } = this.subject;
    const annotationKeys = [...Object.keys(pod.annotations), ...Object.keys(annotations)];
    return { annotationKeys, cdiDevices: cdiDevices.length > 0, netDevices: false };
  }

  override noteNeed(name: string): void {
    super.noteNeed(name);
    this.#pod?.noteNeed(name);
  }
}

export interface InFlight {
  readonly target: Tracked;
  /** The plugins whose turn has not ended. */
  readonly ahead: ReadonlySet<Plugin>;
}

export class Tracker {
  readonly pods: Map<string, TrackedPod> = new Map();
  readonly containers: Map<string, TrackedContainer> = new Map();
  readonly #inFlight = new Map<InFlight, Promise<unknown>>();

  addPod(subject: PodSubject): TrackedPod {
    const pod = new TrackedPod(subject);
    this.pods.set(subject.id, pod);
    return pod;
  }

  addContainer(subject: ContainerSubject): TrackedContainer {
    const container = new TrackedContainer(subject, this.pods.get(subject.pod.id));
    this.containers.set(subject.id, container);
    return container;
  }

  /** Keeps any plugin that `operation` has gone past from synchronizing until `work` has ended. */
  during<T>(operation: InFlight, work: () => Promise<T>): Promise<T> {
    const result = work().finally(() => this.#inFlight.delete(operation));
    this.#inFlight.set(operation, result);
    return result;
  }

  /**
   * An operation that has yet to reach the plugin will wait for it and then call it. One that went past
   * it never will, so its outcome must be in the snapshot. Either way the plugin hears of it once.
   */
  async snapshot(plugin: Plugin, take: (snapshot: Snapshot) => void): Promise<void> {
    for (;;) {
      const past = [...this.#inFlight].filter(
        ([{ ahead, target }]) => !ahead.has(plugin) && target.concerns(plugin),
      );
      if (past.length === 0) break;
      await Promise.allSettled(past.map(([, done]) => done));
    }
    const told = (target: Tracked): boolean => target.committed && target.concerns(plugin);
    const containers = [...this.containers.values()].filter(
      (container) => !container.stopped && told(container),
    );
    const parents = new Set(containers.map(({ subject }) => subject.pod.id));
    const pods = [...this.pods.values()].filter((pod) => told(pod) || parents.has(pod.subject.id));
    take({
      pods: pods.map(({ subject }) => subject.view()),
      containers: containers.map(({ subject }) => subject.view()),
    });
  }
}
