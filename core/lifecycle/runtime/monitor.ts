// conmon holds a container's stdio, log and exit code, so that all three outlive the daemon.
import { closeSync, existsSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { nowNanos, settlesWithin } from '../../base/time.ts';
import { identify, isAlive, type ProcessId, signalProcess } from '../../linux/process.ts';
import { processEnded } from '../../linux/process-end.ts';
import { findExecutable } from '../../linux/run.ts';
import { pipe, streamOf } from '../../linux/sockets.ts';
import { type Child, spawn } from '../../linux/spawn.ts';
import type { Exit } from '../records.ts';
import { type OciRuntime, runtimeComplaint } from './oci-runtime.ts';

export interface Launch {
  id: string;
  bundleDir: string;
  logPath: string;
  terminal: boolean;
  stdin: boolean;
  /** Close the process's stdin when the first attached client does. */
  stdinOnce: boolean;
}

/** In the bundle from the launch until the runtime's state has been deleted; holds the monitor's ProcessId. */
const MONITOR_FILE = 'monitor.json';
const LOG_LINK = 'log-folder';
const MONITOR_EXIT_WAIT_MS = 2000;

let conmonPath: string | undefined;

function argumentsFor(
  runtime: OciRuntime,
  { id, bundleDir, terminal, stdin, stdinOnce }: Omit<Launch, 'logPath'>,
): string[] {
  return [
    '--api-version=1',
    '--sync',
    '--full-attach',
    '--no-sync-log',
    `--cid=${id}`,
    `--cuuid=${id}`,
    `--bundle=${bundleDir}`,
    `--container-pidfile=${join(bundleDir, 'pid')}`,
    `--runtime=${runtime.path}`,
    ...runtime.globalArgs.map((arg) => `--runtime-arg=${arg}`),
    ...(terminal ? ['--terminal'] : []),
    ...(stdin ? ['--stdin'] : []),
    ...(stdin && !stdinOnce ? ['--leave-stdin-open'] : []),
  ];
}

/** What conmon says: JSON lines with a number or the runtime's error, or else its own dying words. */
export class Reports {
  readonly #stream: Socket;
  readonly #chunks: AsyncIterator<string>;
  #text = '';

  constructor(fd: number) {
    this.#stream = streamOf(fd).setEncoding('utf8');
    this.#chunks = this.#stream[Symbol.asyncIterator]();
  }

  async next(): Promise<number> {
    for (;;) {
      const report = /^\{"data": [^\n]*\}\n/m.exec(this.#text);
      if (report) {
        this.#text = this.#text.slice(report.index + report[0].length);
        // conmon 2.1.6 leaves this one control character unescaped.
        const json = report[0].replaceAll('\x1f', ' ');
        const { data, message = '' } = JSON.parse(json) as { data: number; message?: string };
        if (data >= 0) return data;
        throw new DavitError('FailedPrecondition', runtimeComplaint(message) || 'the OCI runtime failed');
      }
      const { done, value } = await this.#chunks.next();
      if (done) break;
      this.#text += value;
    }
    const reason = runtimeComplaint(this.#text) || 'no reason given';
    throw new DavitError('Internal', `conmon ended without creating the process: ${reason}`);
  }

  close(): void {
    this.#stream.destroy();
  }
}

interface Spawn {
  launch: Omit<Launch, 'logPath'>;
  args: string[];
  /** For an exec: the pipe that holds conmon back until a client is attached. */
  gateFd?: number;
}

/** Starts conmon, and records it in the launch's folder. */
export function spawnMonitor(
  runtime: OciRuntime,
  { launch, args, gateFd }: Spawn,
): { monitor: ProcessId; reports: Reports } {
  conmonPath ??= findExecutable('conmon');
  if (!conmonPath) throw new DavitError('FailedPrecondition', 'conmon is not installed; run davit doctor');
  const [reportFd, writeFd] = pipe();
  const gated = gateFd !== undefined;
  let child: Child | undefined;
  try {
    child = spawn({
      path: conmonPath,
      args: [...argumentsFor(runtime, launch), ...args],
      env: {
        ...runtime.env,
        _OCI_SYNCPIPE: '3',
        ...(gated ? { _OCI_ATTACHPIPE: '4', _OCI_STARTPIPE: '5' } : {}),
        // conmon reads its arguments in the locale's encoding.
        G_FILENAME_ENCODING: 'UTF-8',
        CHARSET: 'UTF-8',
      },
      cwd: launch.bundleDir,
      // With the reading end in its own hands, conmon does not die of a report to a daemon that has.
      fds: ['null', 'null', writeFd, writeFd, ...(gated ? [writeFd, gateFd, reportFd] : [])],
    });
    const monitor = identify(child.pid);
    writeFileSync(join(launch.bundleDir, MONITOR_FILE), JSON.stringify(monitor));
    return { monitor, reports: new Reports(reportFd) };
  } catch (error) {
    child?.kill('SIGKILL');
    closeSync(reportFd);
    throw error;
  } finally {
    closeSync(writeFd);
  }
}

/** conmon cuts the path at a colon, so a folder that has one is named through a link in conmon's own. */
function logPathForMonitor({ logPath, bundleDir }: Launch): string {
  if (!logPath.includes(':')) return logPath;
  rmSync(join(bundleDir, LOG_LINK), { force: true });
  symlinkSync(dirname(logPath), join(bundleDir, LOG_LINK));
  return join(LOG_LINK, basename(logPath));
}

/** Has the OCI runtime create the container under a new monitor. After a failure, call `endMonitor`. */
export async function launchMonitor(
  runtime: OciRuntime,
  launch: Launch,
): Promise<{ process: ProcessId; monitor: ProcessId }> {
  // Newer conmon would make it readable by its group.
  writeFileSync(launch.logPath, '', { flag: 'a', mode: 0o600 });
  const args = [`--persist-dir=${launch.bundleDir}`, `--log-path=k8s-file:${logPathForMonitor(launch)}`];
  const { monitor, reports } = spawnMonitor(runtime, { launch, args });
  return { process: identify(await reports.next().finally(() => reports.close())), monitor };
}

export function recordedMonitor(folder: string): ProcessId | undefined {
  const text = unlessMissing(() => readFileSync(join(folder, MONITOR_FILE), 'utf8'));
  return text ? (JSON.parse(text) as ProcessId) : undefined;
}

export function wasLaunched(bundleDir: string): boolean {
  return existsSync(join(bundleDir, MONITOR_FILE));
}

export function hasExited(bundleDir: string): boolean {
  return existsSync(join(bundleDir, 'exit'));
}

/** Deletes the container and sees its monitor gone, leaving the bundle fit for another launch. */
export async function endMonitor(bundleDir: string, deleteContainer: () => Promise<void>): Promise<void> {
  const monitor = recordedMonitor(bundleDir);
  if (monitor && isAlive(monitor)) {
    const ended = processEnded(monitor);
    // The runtime may still be creating the container; the delete below is the one that counts.
    await deleteContainer().catch(() => {});
    if (!(await settlesWithin(ended, MONITOR_EXIT_WAIT_MS)))
      signalProcess(monitor, constants.signals.SIGKILL);
    await ended;
  }
  await deleteContainer();
  rmSync(join(bundleDir, MONITOR_FILE));
}

/** How the container ended, once its monitor has. */
export function readExit(bundleDir: string): Exit {
  const path = join(bundleDir, 'exit');
  const text = unlessMissing(() => readFileSync(path, 'utf8'));
  if (!text)
    return {
      code: 255,
      finishedAt: nowNanos(),
      reason: 'Unknown',
      message: 'its monitor ended without an exit code',
    };
  const code = Number(text);
  const failure = existsSync(join(bundleDir, 'oom')) ? 'OOMKilled' : 'Error';
  return {
    code,
    finishedAt: statSync(path, { bigint: true }).mtimeNs,
    reason: code === 0 ? 'Completed' : failure,
    message: '',
  };
}
