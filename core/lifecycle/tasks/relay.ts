import type { Logger } from '../../base/log.ts';
import type { Stdio } from '../records.ts';
import type { Attachment } from '../runtime/attachment.ts';
import { InputFifo, isFifo, OutputFifo } from './fifos.ts';

export type InputSink = Pick<Attachment, 'write' | 'closeInput'>;

/** Carries a process's streams to and from its client's FIFOs. One that the client has removed is passed over. */
export class Relay {
  /** Resolves once the process's output has ended and been handed over. */
  drained: Promise<void> = Promise.resolve();
  readonly #stdio: Stdio;
  readonly #log: Logger;
  readonly #outputs: Partial<Record<'stdout' | 'stderr', OutputFifo>> = {};
  #input: InputFifo | undefined;
  #inputMayEnd = false;

  constructor(stdio: Stdio, log: Logger) {
    this.#stdio = stdio;
    this.#log = log;
    for (const stream of ['stdout', 'stderr'] as const)
      if (isFifo(stdio[stream])) this.#outputs[stream] = new OutputFifo(stdio[stream]);
  }

  carryOutput(attachment: Attachment): void {
    this.drained = (async () => {
      for await (const { stream, data } of attachment.output()) await this.#outputs[stream]?.write(data);
    })()
      .catch((err: unknown) => this.#log.error({ err }, "cannot write to a client's FIFO"))
      .finally(() => this.close());
  }

  /** Not before the start: ctr forgets to report an end of input that it meets sooner. */
  carryInput(open: () => InputSink): void {
    if (this.#input || !isFifo(this.#stdio.stdin)) return;
    const input = new InputFifo(this.#stdio.stdin);
    this.#input = input;
    if (this.#inputMayEnd) input.allowEnd();
    const sink = open();
    const carry = async (): Promise<void> => {
      for await (const data of input.stream) await sink.write(data);
    };
    // It fails only when `close` cuts it short.
    void carry()
      .catch(() => {})
      .then(() => sink.closeInput());
  }

  /** Input ends once the client has closed its FIFO too, so nothing in it is lost. */
  endInput(): void {
    this.#inputMayEnd = true;
    this.#input?.allowEnd();
  }

  close(): void {
    for (const fifo of [this.#input, ...Object.values(this.#outputs)]) fifo?.close();
  }
}
