// A plugin that the host runs, and runs again when it ends or its files change.
import type { Launchable } from '../files/discovery.ts';
import type { Manifest } from '../files/manifest.ts';
import { oneLine, type PluginKind, type PluginState } from '../status.ts';
import { Link } from './link.ts';
import { type Need, Plugin, type Surroundings } from './plugin.ts';
import { explainRunError, startProcess } from './process.ts';

const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 30_000;
/** A run this long wipes out the back-off. */
const STEADY_MS = 10_000;
/** A config is blamed for so many interruptions of Configure, as when it makes the plugin run out of memory. */
const INTERRUPTIONS_TO_BLAME_CONFIG = 3;
const KILLS = ['SIGKILL', 'SIGTERM', 'SIGINT', 'SIGHUP'];
const EXIT_GRACE_MS = { planned: 500, unplanned: 100 };

/** One process, from launch to exit. */
interface Run {
  config: string;
  startedAt: number;
  link?: Link;
  /** The host ended it on purpose. */
  planned: boolean;
  /** Why the handshake failed. */
  failure?: string;
  /** It was killed, or left with no complaint. */
  interrupted?: boolean;
}

export class LaunchedPlugin extends Plugin {
  #source: Launchable;
  #run: Run | undefined;
  #finished: Promise<void> = Promise.resolve();
  /** Whether it should be running: always, or once a workload has needed it. */
  #wanted = false;
  #retired = false;
  #crashes = 0;
  #endedAt: number | undefined;
  #restart: { timer: NodeJS.Timeout; at: number } | undefined;
  #goodConfig: string | undefined;
  #configRejected = false;
  #interruptions = 0;

  constructor(host: Surroundings, source: Launchable) {
    super(host, source);
    this.#source = source;
  }

  get kind(): PluginKind {
    return this.#source.kind;
  }

  /** Brings the process in line with its files. */
  reconcile(source: Launchable, manifest: Manifest): void {
    const changed = source.stamp !== this.#source.stamp || source.config !== this.#source.config;
    // Synchronize tells a plugin of the workloads that it is called for, and no others.
    const widened = this.manifest.neededOnly && !manifest.neededOnly;
    this.#source = source;
    this.manifest = manifest;
    this.#wanted = manifest.enabled && (this.#wanted || !manifest.onDemand);
    if (changed) {
      this.#crashes = 0;
      this.failedStarts = 0;
      this.#configRejected = false;
      this.#interruptions = 0;
      this.events = undefined;
      this.statistics.lastError = undefined;
    }
    if (changed || widened || !this.#wanted) this.#stop();
    if (this.#wanted && !this.#run && !this.#restart) this.#launch();
  }

  retire(): Promise<void> {
    this.#retired = true;
    this.#wanted = false;
    this.#stop();
    return this.#finished;
  }

  protected summon(need: Need): boolean {
    if (this.#retired || !this.manifest.enabled) return false;
    // One that keeps failing to start delays only the workloads that cannot do without it.
    if (this.failedStarts > 0 && need !== 'required') return false;
    if (need === 'none') return this.#run !== undefined;
    this.#wanted = true;
    if (!this.#run) this.#launchAt(this.#endedAt === undefined ? 0 : this.#endedAt + FIRST_DELAY_MS);
    return true;
  }

  protected stateWithoutSession(): PluginState {
    if (!this.manifest.enabled) return 'disabled';
    if (!this.#wanted) return 'idle';
    return this.#run && !this.#run.link?.closed && !this.#run.planned ? 'starting' : 'restarting';
  }

  protected override handshakeFailed(why: string): void {
    if (this.#run) this.#run.failure = why;
  }

  #stop(): void {
    this.#cancelRestart();
    const run = this.#run;
    if (run && !run.planned) {
      run.planned = true;
      if (this.ready) void this.ready.shutdown(this.timeoutMs);
      else run.link?.close();
    }
    this.changes.announce();
  }

  #cancelRestart(): void {
    clearTimeout(this.#restart?.timer);
    this.#restart = undefined;
  }

  /** Only ever brings a restart forward. */
  #launchAt(at: number): void {
    if (this.#restart && this.#restart.at <= at) return;
    this.#cancelRestart();
    this.#restart = { at, timer: setTimeout(() => this.#launch(), Math.max(0, at - performance.now())) };
  }

  #launch(): void {
    this.#cancelRestart();
    if (this.#endedAt !== undefined) this.statistics.restarts++;
    const config = this.#configRejected ? (this.#goodConfig ?? '') : this.#source.config;
    const run: Run = { config, startedAt: performance.now(), planned: false };
    this.#run = run;
    this.#finished = this.#supervise(run)
      .catch((error: unknown) => `it cannot be run: ${explainRunError(error)}`)
      .then((why) => this.#ended(run, why));
  }

  /** Resolves, with the cause, once the process is gone. */
  async #supervise(run: Run): Promise<string> {
    const child = startProcess(this.#source, this.host.paths, this.output);
    this.pid = child.pid;
    const link = new Link({
      socket: child.socket,
      registrationMs: this.host.timeouts.registration,
      register: (_request, registered) => this.attach(registered, run.config),
    });
    run.link = link;
    await Promise.race([link.ended, child.exited]);
    const lastLine = await child.end(EXIT_GRACE_MS[run.planned ? 'planned' : 'unplanned']);
    link.close();
    const { code, signal } = await child.exited;
    run.interrupted = !run.failure && (signal ? KILLS.includes(signal) : code === 0);
    const exit = signal ? `it was ended by ${signal}` : `it exited with code ${code}`;
    const words = lastLine && !signal ? `: ${oneLine(lastLine)}` : '';
    return run.failure ?? (await link.ended) ?? exit + words;
  }

  #blamesConfig(run: Run): boolean {
    if (run.config === (this.#goodConfig ?? run.config)) return false;
    return !run.interrupted || ++this.#interruptions >= INTERRUPTIONS_TO_BLAME_CONFIG;
  }

  #ended(run: Run, why: string): void {
    const stage = this.session?.stage;
    const wasReady = stage === 'ready' || stage === 'closing';
    const now = performance.now();
    this.#run = undefined;
    this.session = undefined;
    this.pid = undefined;
    this.#endedAt = now;
    if (wasReady) this.#goodConfig = run.config;
    if (run.planned) {
      if (this.#wanted) this.#launch();
    } else if (stage === 'configuring' && this.#blamesConfig(run)) {
      this.report(`${why} (its last good config stays in force)`);
      this.#configRejected = true;
      // Those failures were the config's, so workloads wait for this start as for any other.
      this.failedStarts = 0;
      this.#launch();
    } else {
      this.report(why);
      if (!wasReady) this.failedStarts++;
      else if (now - run.startedAt >= STEADY_MS) this.#crashes = 0;
      this.#launchAt(now + Math.min(FIRST_DELAY_MS * 2 ** this.#crashes++, LONGEST_DELAY_MS));
    }
    this.changes.announce();
  }
}
