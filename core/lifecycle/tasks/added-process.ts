import { DavitError } from '../../base/errors.ts';
import type { Logger } from '../../base/log.ts';
import { nowNanos } from '../../base/time.ts';
import type { Exec } from '../exec/exec.ts';
import type { Stdio } from '../records.ts';
import type { Ending, ProcessStatus, TaskProcess } from './process.ts';
import { Relay } from './relay.ts';

const NEVER_RAN = 128;

/** An exec, which containerd's clients first describe and then start. */
export class AddedProcess implements TaskProcess {
  readonly #stdio: Stdio;
  readonly #relay: Relay;
  readonly #ended: Promise<Ending>;
  #run: (() => Promise<Exec>) | undefined;
  #announce: (ending: Ending) => void = () => {};
  #exec: Exec | undefined;
  #ending: Ending | undefined;
  #size: [columns: number, rows: number] | undefined;

  constructor(stdio: Stdio, log: Logger, run: () => Promise<Exec>) {
    this.#stdio = stdio;
    this.#run = run;
    this.#relay = new Relay(stdio, log);
    this.#ended = new Promise((resolve) => {
      this.#announce = resolve;
    });
  }

  status(): ProcessStatus {
    const state = this.#ending ? 'stopped' : this.#run ? 'created' : 'running';
    return { state, pid: this.#exec?.pid ?? 0, stdio: this.#stdio, ending: this.#ending };
  }

  async start(): Promise<void> {
    const run = this.#run;
    if (!run) throw new DavitError('FailedPrecondition', 'the process has been started before');
    this.#run = undefined;
    const exec = await run().catch((error: unknown) => {
      this.#end(NEVER_RAN);
      throw error;
    });
    this.#exec = exec;
    if (this.#size) exec.resize(...this.#size);
    this.#relay.carryOutput(exec);
    void this.#relay.drained.then(() => exec.exited).then((code) => this.#end(code));
    this.#relay.carryInput(() => exec);
  }

  wait(): Promise<Ending> {
    return this.#ended;
  }

  kill(signal: number): void {
    if (this.#ending) throw new DavitError('NotFound', 'the process has already finished');
    if (!this.#exec) throw new DavitError('FailedPrecondition', 'the process has not started');
    this.#exec.kill(signal);
  }

  resize(columns: number, rows: number): void {
    this.#size = [columns, rows];
    this.#exec?.resize(columns, rows);
  }

  endInput(): void {
    this.#relay.endInput();
  }

  /** For one that never started, or whose container has ended. */
  abandon(): void {
    if (this.#run) this.#end(NEVER_RAN);
    this.#run = undefined;
    this.#relay.close();
  }

  #end(code: number): void {
    this.#relay.close();
    this.#ending ??= { code, finishedAt: nowNanos() };
    this.#announce(this.#ending);
  }
}
