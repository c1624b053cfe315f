import { constants } from 'node:os';
import type { ExecCommand, Exit, RunRequest, RunResponse, Workload } from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { Channel } from '../../base/channel.ts';
import { codeOf, DavitError, errnoOf, wrap } from '../../base/errors.ts';
import { BROKEN_PIPE_CODE, print, report, type StreamName, write } from '../../terminal/output.ts';
import type { ProgressView } from '../progress.ts';
import { onResize, setRawMode, terminalSize } from './terminal.ts';

export type Call = (requests: AsyncIterable<Init<RunRequest>>) => AsyncIterable<RunResponse>;

type Opening = { workload: Init<Workload>; exec?: never } | { exec: Init<ExecCommand>; workload?: never };

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'] as const;
/** Process 1 ignores signals that it has no handler for, so Ctrl-C alone might never end it. */
const INTERRUPTS_TO_KILL = 3;
const REASONS: Record<string, string> = {
  OOMKilled: 'the container ran out of memory',
  Evicted: 'the container was evicted',
  Unknown: "the container's exit code is unknown",
};

/** Joins this process's stdio, terminal and signals to one Run or Exec call. */
export class Session {
  readonly #opening: Opening;
  readonly #requests = new Channel<Init<RunRequest>>();
  #inputTaken = (): void => {};
  #explain = (error: unknown): unknown => error;
  #progress: ProgressView | undefined;
  #lastSignal = 0;
  #interrupts = 0;
  #outputError: unknown;

  constructor(opening: Opening) {
    this.#opening = opening;
  }

  /** Resolves to the exit code, once the daemon has finished cleaning up. */
  async run(call: Call): Promise<number> {
    const { workload, exec } = this.#opening;
    const { tty, stdin } = exec ?? workload.container ?? {};
    const detach = workload?.detach;
    const terminal = tty && !detach;
    const raw = terminal && stdin;
    const size = terminal ? terminalSize() : undefined;
    for (const name of FORWARDED) process.on(name, () => this.#forward(name));
    this.#requests.send(
      exec ? { exec: { ...exec, size } } : { workload: { ...workload, size, givesLogin: true } },
    );
    if (terminal) onResize((resize) => this.#requests.send({ resize }));
    try {
      for await (const { progress, started, stdout, stderr, inputTaken, exit, loginWanted } of call(
        this.#requests,
      )) {
        if (loginWanted) await this.#giveLogin(loginWanted);
        if (progress) await this.#showProgress(progress);
        if (started && detach) return await print([started]).then(() => 0);
        if (started && raw) await setRawMode(true);
        if (started && stdin) void this.#passInput();
        if (stdout) await this.#show('stdout', stdout);
        if (stderr) await this.#show('stderr', stderr);
        if (inputTaken) this.#inputTaken();
        if (exit && raw) await setRawMode(false);
        if (exit) return await this.#exitCode(exit);
      }
      throw new DavitError('Internal', 'the daemon gave no exit code; see davit ps -a');
    } catch (error) {
      if (this.#lastSignal && codeOf(error) === 'Canceled') return 128 + this.#lastSignal;
      throw this.#explain(error);
    } finally {
      if (raw) await setRawMode(false);
    }
  }

  #forward(name: (typeof FORWARDED)[number]): void {
    const insists = name === 'SIGINT' && ++this.#interrupts >= INTERRUPTS_TO_KILL;
    this.#lastSignal = constants.signals[name];
    // Even the kill went unanswered, so the daemon is stuck.
    if (this.#interrupts > INTERRUPTS_TO_KILL + 1) process.exit(128 + this.#lastSignal);
    this.#requests.send({ signal: insists ? constants.signals.SIGKILL : this.#lastSignal });
  }

  async #giveLogin(repository: string): Promise<void> {
    const { findLogin } = await import('../docker-config.ts');
    const { credentials, explain } = await findLogin(repository);
    this.#explain = explain;
    this.#requests.send({ login: credentials });
  }

  // Only on a terminal: elsewhere the error stream holds the container's bytes alone.
  async #showProgress(progress: NonNullable<RunResponse['progress']>): Promise<void> {
    const { canDrawBars, ProgressView } = await import('../progress.ts');
    if (!canDrawBars(process.stderr)) return;
    this.#progress ??= new ProgressView(process.stderr);
    await write('stderr', this.#progress.update(progress));
  }

  async #passInput(): Promise<void> {
    try {
      for await (const input of process.stdin as AsyncIterable<Buffer>) {
        await new Promise<void>((resolve) => {
          this.#inputTaken = resolve;
          this.#requests.send({ input });
        });
      }
    } catch (error) {
      await report(wrap('cannot read standard input', error));
    }
    this.#requests.send({ closeInput: {} });
  }

  // A writer in a pipeline ends when its reader does. SIGPIPE would not do that to process 1.
  async #show(stream: StreamName, data: Uint8Array): Promise<void> {
    if (this.#outputError) return;
    await write(stream, data).catch((error: unknown) => {
      this.#outputError = error;
      this.#requests.send({ signal: constants.signals.SIGKILL });
    });
  }

  async #exitCode({ code, reason, message }: Exit): Promise<number> {
    if (errnoOf(this.#outputError) === 'EPIPE') return BROKEN_PIPE_CODE;
    if (this.#outputError) throw wrap("cannot write the container's output", this.#outputError);
    if (REASONS[reason]) await report([REASONS[reason], message].filter(Boolean).join(': '));
    return code;
  }
}
