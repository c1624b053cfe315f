// conmon holds a container's stdio, log and exit code, so that all three outlive the daemon.
import { closeSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { nowNanos, settlesWithin } from '../../base/time.ts';
import { processStartTime, signalProcess } from '../../linux/process.ts';
import { processEnded } from '../../linux/process-end.ts';
import { findExecutable } from '../../linux/run.ts';
import { pipe, streamOf } from '../../linux/sockets.ts';
import { spawn } from '../../linux/spawn.ts';
import type { Exit, ProcessId } from '../records.ts';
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
const MONITOR_EXIT_WAIT_MS = 2000;

let conmonPath: string | undefined;

function argumentsFor(
  runtime: OciRuntime,
  { id, bundleDir, logPath, terminal, stdin, stdinOnce }: Launch,
): string[] {
  return [
    '--api-version=1',
    '--sync',
    '--full-attach',
    '--no-sync-log',
    `--cid=${id}`,
    `--cuuid=${id}`,
    `--bundle=${bundleDir}`,
    `--persist-dir=${bundleDir}`,
    `--container-pidfile=${join(bundleDir, 'pid')}`,
    `--log-path=k8s-file:${logPath}`,
    `--runtime=${runtime.path}`,
    ...runtime.globalArgs.map((arg) => `--runtime-arg=${arg}`),
    ...(terminal ? ['--terminal'] : []),
    ...(stdin ? ['--stdin'] : []),
    ...(stdin && !stdinOnce ? ['--leave-stdin-open'] : []),
  ];
}

function identify(pid: number): ProcessId {
  return { pid, startTime: processStartTime(pid) ?? '' };
}

/** conmon's report on the create: a JSON line with the pid or the runtime's error, or its own dying words. */
async function readPid(reportFd: number): Promise<number> {
  let text = '';
  for await (const chunk of streamOf(reportFd)) {
    text += chunk;
    const report = /^\{"data": .*\}\n/m.exec(text)?.[0];
    if (!report) continue;
    const { data, message = '' } = JSON.parse(report) as { data: number; message?: string };
    if (data > 0) return data;
    throw new DavitError('FailedPrecondition', runtimeComplaint(message));
  }
  throw new DavitError(
    'Internal',
    `conmon ended without creating the container: ${runtimeComplaint(text) || 'no reason given'}`,
  );
}

/** Has the OCI runtime create the container under a new monitor. After a failure, call `endMonitor`. */
export async function launchMonitor(
  runtime: OciRuntime,
  launch: Launch,
): Promise<{ process: ProcessId; monitor: ProcessId }> {
  conmonPath ??= findExecutable('conmon');
  if (!conmonPath) throw new DavitError('FailedPrecondition', 'conmon is not installed; run davit doctor');
  const [reportFd, writeFd] = pipe();
  let monitor: ProcessId;
  try {
    const { pid } = spawn({
      path: conmonPath,
      args: argumentsFor(runtime, launch),
      // conmon reads its arguments in the locale's encoding.
      env: { ...runtime.env, _OCI_SYNCPIPE: '3', G_FILENAME_ENCODING: 'UTF-8', CHARSET: 'UTF-8' },
      cwd: launch.bundleDir,
      fds: ['null', 'null', writeFd, writeFd],
    });
    monitor = identify(pid);
    writeFileSync(join(launch.bundleDir, MONITOR_FILE), JSON.stringify(monitor));
  } catch (error) {
    closeSync(reportFd);
    throw error;
  } finally {
    closeSync(writeFd);
  }
  return { process: identify(await readPid(reportFd)), monitor };
}

export function wasLaunched(bundleDir: string): boolean {
  return existsSync(join(bundleDir, MONITOR_FILE));
}

/** Deletes the container and sees its monitor gone, leaving the bundle fit for another launch. */
export async function endMonitor(bundleDir: string, deleteContainer: () => Promise<void>): Promise<void> {
  const path = join(bundleDir, MONITOR_FILE);
  const text = readFileSync(path, 'utf8');
  const monitor = text ? (JSON.parse(text) as ProcessId) : undefined;
  if (monitor && processStartTime(monitor.pid) === monitor.startTime) {
    const ended = processEnded(monitor);
    // The runtime may still be creating the container; the delete below is the one that counts.
    await deleteContainer().catch(() => {});
    if (!(await settlesWithin(ended, MONITOR_EXIT_WAIT_MS)))
      signalProcess(monitor, constants.signals.SIGKILL);
    await ended;
  }
  await deleteContainer();
  rmSync(path);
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
