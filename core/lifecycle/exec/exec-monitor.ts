import { closeSync, readdirSync, readFileSync, readlinkSync, writeSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import { isAlive, type ProcessId, signalProcess } from '../../linux/process.ts';
import { processEnded } from '../../linux/process-end.ts';
import { pipe } from '../../linux/sockets.ts';
import type { Container } from '../container/container.ts';
import { type Reports, recordedMonitor, spawnMonitor } from '../runtime/monitor.ts';
import { type OciRuntime, runtimeComplaint } from '../runtime/oci-runtime.ts';
import { killDescendants } from './process-tree.ts';

const MONITOR_EXIT_WAIT_MS = 1000;
const UNKNOWN_EXIT = 255;
/** conmon starts with its own stdio and four ends of the daemon's pipes. */
const INHERITED_FDS = 7;
/** In the exec's folder. conmon 2.2 drops what a failed runtime printed, so the runtime writes it here too. */
const RUNTIME_LOG = 'runtime.log';

/** Holds a folder for each exec under way. */
export function execsDir(container: Container): string {
  return join(container.bundleDir, 'execs');
}

function killUnder(monitor: ProcessId): void {
  if (isAlive(monitor)) killDescendants(monitor.pid);
}

/** The monitor is given time to reap what was killed, and then ends by itself. */
async function end(monitor: ProcessId): Promise<void> {
  const ended = processEnded(monitor);
  killUnder(monitor);
  if (await settlesWithin(ended, MONITOR_EXIT_WAIT_MS)) return;
  killUnder(monitor);
  signalProcess(monitor, constants.signals.SIGKILL);
  await ended;
}

/** Ends the execs of the last daemon, whose clients went with it. */
export async function endLeftoverExecs(container: Container): Promise<void> {
  const parent = execsDir(container);
  const ids = unlessMissing(() => readdirSync(parent));
  if (!ids) return;
  await Promise.all(ids.flatMap((id) => recordedMonitor(join(parent, id)) ?? []).map(end));
  await rm(parent, { recursive: true, force: true });
}

/** conmon in exec mode. It reports three times: that it listens, the pid, and the exit code. */
export class ExecMonitor {
  readonly folder: string;
  /** Must hold the OCI process by the time of `start`. */
  readonly processPath: string;
  readonly exited: Promise<number>;
  readonly #monitor: ProcessId;
  readonly #listening: Promise<number>;
  readonly #pid: Promise<number>;
  /** conmon waits on this pipe twice: for a byte to begin, and for its end to call the runtime. */
  #gateFd: number | undefined;

  constructor(
    runtime: OciRuntime,
    launch: { id: string; folder: string; terminal: boolean; stdin: boolean },
  ) {
    const { id, folder, terminal, stdin } = launch;
    this.folder = folder;
    this.processPath = join(folder, 'process.json');
    const [waitFd, gateFd] = pipe();
    let reports: Reports;
    try {
      writeSync(gateFd, '\n');
      ({ monitor: this.#monitor, reports } = spawnMonitor(runtime, {
        launch: { id, bundleDir: folder, terminal, stdin, stdinOnce: true },
        args: [
          '--exec',
          '--exec-attach',
          `--exec-process-spec=${this.processPath}`,
          '--log-path=none',
          `--runtime-arg=--log=${RUNTIME_LOG}`,
        ],
        gateFd: waitFd,
      }));
    } catch (error) {
      closeSync(gateFd);
      throw error;
    } finally {
      closeSync(waitFd);
    }
    this.#gateFd = gateFd;
    this.#listening = reports.next();
    this.#pid = this.#listening.then(() => reports.next());
    this.exited = this.#pid
      .then(() => reports.next())
      .catch(() => UNKNOWN_EXIT)
      .finally(() => reports.close())
      .finally(() => processEnded(this.#monitor).catch(() => {}));
  }

  /** Resolves when a client can attach. */
  async listening(): Promise<void> {
    await this.#listening;
  }

  /** Paths to the pipes that will be the process's stdio. They exist once the monitor listens. */
  stdioPipes(): string[] {
    const folder = `/proc/${this.#monitor.pid}/fd`;
    return readdirSync(folder)
      .filter((fd) => Number(fd) >= INHERITED_FDS)
      .map((fd) => join(folder, fd))
      .filter((path) => unlessMissing(() => readlinkSync(path))?.startsWith('pipe:'));
  }

  /** Resolves to the pid. */
  async start(): Promise<number> {
    this.#openGate();
    try {
      return await this.#pid;
    } catch (cause) {
      const log = unlessMissing(() => readFileSync(join(this.folder, RUNTIME_LOG), 'utf8'));
      throw log ? new DavitError('FailedPrecondition', runtimeComplaint(log), { cause }) : cause;
    }
  }

  killAll(): void {
    killUnder(this.#monitor);
  }

  async abandon(): Promise<void> {
    await end(this.#monitor).finally(() => this.#openGate());
    await this.exited;
  }

  #openGate(): void {
    if (this.#gateFd !== undefined) closeSync(this.#gateFd);
    this.#gateFd = undefined;
  }
}
