// A further process in a running container. It has a conmon of its own, which reaps it and holds its terminal.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, DavitError } from '../../base/errors.ts';
import { stringifyJson } from '../../base/json.ts';
import type { Process } from '../../base/oci-spec.ts';
import { identify, isAlive, type ProcessId, signalProcess } from '../../linux/process.ts';
import type { Container } from '../container/container.ts';
import { reattachRootfs } from '../container/rootfs-detach.ts';
import type { Context } from '../context.ts';
import { handOverPipes } from '../pod/user-namespace.ts';
import { Attachment, type Output } from '../runtime/attachment.ts';
import { ExecMonitor, execsDir } from './exec-monitor.ts';
import { type Command, processFor } from './process-spec.ts';

/** More than a process can leave in its pipes and the monitor's socket when it ends. */
const BUFFERED_LIMIT = 4 * 1024 * 1024;

/** A command, or a whole OCI process, which inherits nothing. */
export type ExecOptions = (Command | { process: Process }) & {
  stdin: boolean;
  /** An abort, at any time, does what `close` does. */
  signal?: AbortSignal;
};

/** Read `output()` to its end, or call `close`: a process whose output is not taken cannot finish. */
export class Exec extends Attachment {
  readonly id: string;
  /** The exit code, or 128 + n after signal n, once everything is cleaned up. Never rejects. */
  readonly exited: Promise<number>;
  readonly #monitor: ExecMonitor;
  #process: ProcessId = { pid: 0, startTime: '' };

  constructor(id: string, monitor: ExecMonitor, exited: Promise<number>) {
    super(monitor.folder, () => {});
    this.id = id;
    this.#monitor = monitor;
    this.exited = exited;
  }

  /** As the host sees it. */
  get pid(): number {
    return this.#process.pid;
  }

  async start(): Promise<void> {
    this.#process = identify(await this.#monitor.start());
  }

  /** conmon reads on until the pipes are empty, which a busy background child could put off for ever. */
  override async *output(): AsyncGenerator<Output> {
    let sinceCheck = 0;
    let ended = false;
    for await (const output of super.output()) {
      yield output;
      sinceCheck += output.data.length;
      if (sinceCheck < BUFFERED_LIMIT) continue;
      if (ended) return;
      ended = !isAlive(this.#process);
      sinceCheck = 0;
    }
  }

  /** Signals the process alone. Does nothing once it has ended. */
  kill(signal: number): void {
    signalProcess(this.#process, signal);
  }

  /** Drops unread output and, if the process still runs, kills it and its children. */
  override close(): void {
    super.close();
    this.#monitor.killAll();
  }
}

/** crun complains to the new terminal, which conmon drops unread. */
function unexplained({ args }: Process, cause: unknown): DavitError {
  const advice = 'it was not found or cannot run; without a terminal the reason shows';
  return new DavitError('FailedPrecondition', `cannot start ${JSON.stringify(args[0])}: ${advice}`, {
    cause,
  });
}

/** Resolves once the process runs. A command that cannot be started rejects with the runtime's reason. */
export async function startExec(context: Context, container: Container, options: ExecOptions): Promise<Exec> {
  const { stdin, signal } = options;
  // Its accounts are read from its files.
  if (!('process' in options) && options.user)
    await container.exclusively('runtime', () => reattachRootfs(container));
  const process = 'process' in options ? options.process : processFor(container, options);
  signal?.throwIfAborted();
  const id = randomBytes(16).toString('hex');
  const folder = join(execsDir(container), id);
  const removeFolder = (): Promise<void> =>
    rm(folder, { recursive: true, force: true }).catch((err: unknown) =>
      context.log.error({ err, container: container.id }, 'clean-up after exec failed'),
    );
  let monitor: ExecMonitor | undefined;
  let exec: Exec | undefined;
  const close = (): void => exec?.close();
  const cleanUp = async (code: number): Promise<number> => {
    signal?.removeEventListener('abort', close);
    if (exec) container.attachments.delete(exec);
    await removeFolder();
    return code;
  };
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const runtime = context.runtimes.of(container.pod);
    monitor = new ExecMonitor(runtime, { id: container.id, folder, terminal: !!process.terminal, stdin });
    // Only now that the monitor is on record, so that no process runs which the next daemon cannot find.
    writeFileSync(monitor.processPath, stringifyJson(process));
    await monitor.listening();
    const { userNamespace } = container.pod;
    if (userNamespace) handOverPipes(monitor.stdioPipes(), userNamespace, process.user);
    signal?.throwIfAborted();
    exec = new Exec(id, monitor, monitor.exited.then(cleanUp));
    container.attachments.add(exec);
    signal?.addEventListener('abort', close);
    await exec.start().catch((error: unknown) => {
      throw process.terminal && codeOf(error) === 'Internal' ? unexplained(process, error) : error;
    });
    signal?.throwIfAborted();
    return exec;
  } catch (error) {
    close();
    await monitor?.abandon();
    await (exec?.exited ?? removeFolder());
    throw signal?.aborted ? signal.reason : error;
  }
}
