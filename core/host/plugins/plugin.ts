// A ttrpc plugin, across its connections.
import { setImmediate } from 'node:timers/promises';
import type * as nri from '../../../proto/gen/nri.ts';
import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import { VERSION } from '../../base/package.ts';
import type { Paths } from '../../base/paths.ts';
import { ALL_EVENTS, eventsOf } from '../../nri/events.ts';
import { checkEvictions } from '../../nri/ledger.ts';
import { NRI_VERSION } from '../../nri/protocol.ts';
import type { Timeouts } from '../config.ts';
import { type Manifest, resolveManifest } from '../files/manifest.ts';
import { oneLine, type PluginKind, type PluginState, type PluginStatus, Statistics } from '../status.ts';
import { Changes } from './changes.ts';
import { hookName } from './events.ts';
import type { Link, UpdateHandler } from './link.ts';
import { Output } from './output.ts';
import { Session, type Stage } from './session.ts';
import { type Snapshot, synchronize } from './synchronize.ts';

/** Starts that may fail while a workload waits for a plugin that it cannot do without. */
const TRIES_FOR_REQUIRED = 3;
const STATE_BY_STAGE: Record<Stage, PluginState | undefined> = {
  configuring: 'starting',
  settling: 'synchronizing',
  synchronizing: 'synchronizing',
  ready: 'ready',
  closing: undefined,
};

/** What a plugin asks of the rest of the host. */
export interface Surroundings {
  paths: Paths;
  log: Logger;
  timeouts: Timeouts;
  /** Calls `take` at a moment when every object is either in the snapshot or has its events still to come. */
  snapshot(plugin: Plugin, take: (snapshot: Snapshot) => void): Promise<void>;
  /** Never throws; gives the updates that failed. */
  update(plugin: Plugin, hook: string, request: nri.UpdateContainersRequest): Promise<nri.ContainerUpdate[]>;
}

/** How much a workload cares: `required` fails without the plugin, `needed` starts it, `none` does neither. */
export type Need = 'none' | 'needed' | 'required';

export abstract class Plugin {
  readonly name: string;
  readonly index: string;
  /** `NN-name`. */
  readonly id: string;
  readonly statistics: Statistics = new Statistics();
  readonly output: Output = new Output();
  manifest: Manifest = resolveManifest();
  /** From the latest Configure; undefined before the first. */
  events: number | undefined;
  pid: number | undefined;
  abstract readonly kind: PluginKind;
  protected readonly host: Surroundings;
  protected readonly changes: Changes = new Changes();
  protected session: Session | undefined;
  /** Attempts in a row that ended before it was ready. */
  protected failedStarts = 0;

  constructor(host: Surroundings, { name, index }: { name: string; index: string }) {
    this.host = host;
    this.name = name;
    this.index = index;
    this.id = `${index}-${name}`;
  }

  get timeoutMs(): number {
    return this.manifest.timeoutMs ?? this.host.timeouts.request;
  }

  get ready(): Session | undefined {
    return this.#stage === 'ready' ? this.session : undefined;
  }

  /** Whether it has registered on a connection that is still open. */
  get connected(): boolean {
    return this.#stage !== undefined;
  }

  get #stage(): Stage | undefined {
    return this.session?.link.closed ? undefined : this.session?.stage;
  }

  /** Ends the plugin for good. */
  abstract retire(): Promise<void>;
  /** Starts it if that is called for, and says whether it is worth waiting for. */
  protected abstract summon(need: Need): boolean;
  protected abstract stateWithoutSession(): PluginState;

  /** Waits, within a bound, for a plugin that is on its way. Undefined: go on without it, or fail. */
  async acquire(need: Need): Promise<Session | undefined> {
    const deadline = performance.now() + this.host.timeouts.wait;
    const failureLimit = this.failedStarts + (need === 'required' ? TRIES_FOR_REQUIRED : 1);
    while (!this.ready) {
      // Its snapshot lacks this operation, so giving up now would hide it. Synchronize has its own bound.
      if (this.#stage === 'synchronizing') await this.changes.next();
      else if (performance.now() >= deadline || this.failedStarts >= failureLimit) return undefined;
      else if (this.#stage === 'settling' || this.summon(need)) await this.changes.next(deadline);
      else return undefined;
    }
    return this.session;
  }

  status(): PluginStatus {
    const state = (this.#stage && STATE_BY_STAGE[this.#stage]) ?? this.stateWithoutSession();
    const { name, index, kind, pid } = this;
    const events = this.events ? eventsOf(this.events).map(hookName) : [];
    return { name, index, kind, state, pid, events, ...this.statistics.summary() };
  }

  report(problem: string): void {
    this.statistics.lastError = oneLine(problem);
    this.host.log.warn({ plugin: this.id }, this.statistics.lastError);
  }

  /** Takes a link that has just registered through Configure and Synchronize. */
  protected attach(link: Link, config: string): UpdateHandler {
    const session = new Session(link);
    this.session = session;
    this.#handshake(session, config).catch((error: unknown) => {
      const step = session.stage === 'configuring' ? 'Configure' : 'Synchronize';
      // A plugin may exit right behind its error reply, which still says more than the exit does.
      if (!link.closed || codeOf(error) !== 'Unavailable')
        this.handshakeFailed(`${step} failed: ${messageOf(error)}`);
      link.close();
    });
    return async (request) => {
      checkEvictions(this.id, request.evict, this.manifest);
      return this.host.update(this, 'UpdateContainers', request);
    };
  }

  protected handshakeFailed(why: string): void {
    this.report(why);
  }

  async #handshake(session: Session, config: string): Promise<void> {
    const { timeouts, log } = this.host;
    const advance = (stage: Stage): void => {
      if (session.link.closed) throw new DavitError('Unavailable', 'its connection closed');
      session.stage = stage;
      this.changes.announce();
    };
    // The answer to RegisterPlugin goes out first.
    await setImmediate();
    const { events } = await session.link.plugin.configure(
      {
        config,
        runtimeName: 'davit',
        runtimeVersion: VERSION,
        nriVersion: NRI_VERSION,
        registrationTimeout: BigInt(timeouts.registration),
        requestTimeout: BigInt(this.timeoutMs),
      },
      { timeoutMs: Math.max(timeouts.registration, this.timeoutMs) },
    );
    if (events & ~ALL_EVENTS) {
      throw new DavitError(
        'InvalidArgument',
        `it asks for unknown events (mask 0x${(events >>> 0).toString(16)})`,
      );
    }
    this.events = events || ALL_EVENTS;
    advance('settling');
    let snapshot: Snapshot = { pods: [], containers: [] };
    await this.host.snapshot(this, (taken) => {
      advance('synchronizing');
      snapshot = taken;
    });
    const update = await synchronize(session.link.plugin, snapshot, Math.max(timeouts.sync, this.timeoutMs));
    await this.host.update(this, 'Synchronize', { update, evict: [] });
    advance('ready');
    this.failedStarts = 0;
    log.info({ plugin: this.id, pluginPid: this.pid }, 'plugin is ready');
  }
}
