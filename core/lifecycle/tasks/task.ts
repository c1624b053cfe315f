import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import type { Process } from '../../base/oci-spec.ts';
import { identify, signalProcess } from '../../linux/process.ts';
import { streamOf } from '../../linux/sockets.ts';
import { cgroupMembers } from '../cgroups/members.ts';
import type { Container } from '../container/container.ts';
import type { Containers } from '../container/containers.ts';
import { isPaused } from '../container/pause.ts';
import type { Stdio } from '../records.ts';
import type { Attachment } from '../runtime/attachment.ts';
import { openHeldStdin, releaseStdin } from '../runtime/stdin-holder.ts';
import { AddedProcess } from './added-process.ts';
import { checkedStdio, writeTo } from './fifos.ts';
import type { Ending, ProcessStatus, TaskProcess } from './process.ts';
import { type InputSink, Relay } from './relay.ts';

const STATES = { creating: 'created', created: 'created', running: 'running', exited: 'stopped' } as const;

/** The id under which containerd's clients know a container. */
export function taskIdOf(container: Container): string {
  return container.record.supplied ? container.name : container.id;
}

/** Any container, as containerd's clients drive it. Holds only what may be lost with the daemon. */
export class Task implements TaskProcess {
  readonly container: Container;
  readonly #containers: Containers;
  readonly #log: Logger;
  readonly #added = new Map<string, AddedProcess>();
  #link: { relay: Relay; attachment: Attachment } | undefined;

  constructor(container: Container, containers: Containers, log: Logger) {
    this.container = container;
    this.#containers = containers;
    this.#log = log;
  }

  get id(): string {
    return taskIdOf(this.container);
  }

  status(): ProcessStatus {
    const { record, config, bundleDir } = this.container;
    return {
      state: isPaused(this.container) ? 'paused' : STATES[record.state],
      pid:
        record.process?.pid ?? Number(unlessMissing(() => readFileSync(join(bundleDir, 'pid'), 'utf8')) ?? 0),
      stdio: record.supplied?.stdio ?? { stdin: '', stdout: '', stderr: '', terminal: config.tty },
      ending: record.exit,
    };
  }

  /** Joins the process to its client's FIFOs, unless this daemon has done so already. */
  connect(): void {
    const { supplied, process, state } = this.container.record;
    if (!supplied || !process || !Object.values(supplied.stdio).some(Boolean)) return;
    if (!this.#link) {
      const attachment = this.#containers.attach(this.container);
      this.#link = { attachment, relay: new Relay(supplied.stdio, this.#log) };
      this.#link.relay.carryOutput(attachment);
    }
    const { relay, attachment } = this.#link;
    if (state === 'running') relay.carryInput(() => this.#inputSink(attachment));
  }

  async start(): Promise<void> {
    await this.#containers.start(this.container);
    this.connect();
  }

  async wait(): Promise<Ending> {
    const exit = await this.container.ended;
    await this.#link?.relay.drained;
    return exit;
  }

  kill(signal: number, all = false): void {
    const { process } = this.container.record;
    if (!process) throw new DavitError('NotFound', `task ${this.id} has already finished`);
    const others = all ? this.pids().filter((pid) => pid !== process.pid) : [];
    for (const pid of others) signalProcess(identify(pid), signal);
    this.#containers.kill(this.container, signal);
  }

  resize(columns: number, rows: number): void {
    this.connect();
    this.#link?.attachment.resize(columns, rows);
  }

  endInput(): void {
    this.connect();
    this.#link?.relay.endInput();
  }

  pids(): number[] {
    const { cgroupsPath } = this.container.spec().linux;
    return this.container.record.process && cgroupsPath ? cgroupMembers(cgroupsPath) : [];
  }

  /** The first process for an empty id. */
  process(execId: string): TaskProcess {
    return execId ? this.#addedProcess(execId) : this;
  }

  add(execId: string, process: Process, requested: Stdio): void {
    if (!execId) throw new DavitError('InvalidArgument', 'the process needs an exec id');
    if (this.#added.has(execId))
      throw new DavitError('AlreadyExists', `task ${this.id} has a process ${JSON.stringify(execId)}`);
    const { state } = this.status();
    if (state !== 'running') throw new DavitError('FailedPrecondition', `task ${this.id} is ${state}`);
    const stdio = checkedStdio(requested);
    const options = { process: { ...process, terminal: stdio.terminal }, stdin: stdio.stdin !== '' };
    this.#added.set(
      execId,
      new AddedProcess(stdio, this.#log, () => this.#containers.exec(this.container, options)),
    );
  }

  removeProcess(execId: string): ProcessStatus {
    const added = this.#addedProcess(execId);
    if (added.status().state === 'running')
      throw new DavitError(
        'FailedPrecondition',
        `process ${JSON.stringify(execId)} is running; kill it first`,
      );
    added.abandon();
    this.#added.delete(execId);
    return added.status();
  }

  /** Lets go of every FIFO, once the container is gone. */
  close(): void {
    this.#link?.relay.close();
    for (const added of this.#added.values()) added.abandon();
  }

  #addedProcess(execId: string): AddedProcess {
    const added = this.#added.get(execId);
    if (added) return added;
    throw new DavitError('NotFound', `task ${this.id} has no process ${JSON.stringify(execId)}`);
  }

  /** Straight to a held pipe, since conmon takes no more input once a daemon has left it. */
  #inputSink(attachment: Attachment): InputSink {
    const fd = openHeldStdin(this.container);
    if (fd === undefined) return attachment;
    const pipe = streamOf(fd).on('error', () => {});
    return {
      write: async (data) => void (await writeTo(pipe, data)),
      closeInput: () => {
        pipe.destroy();
        attachment.closeInput();
        releaseStdin(this.container).catch((err: unknown) => this.#log.error({ err }, 'cannot close stdin'));
      },
    };
  }
}
