/** Where the messages come from. */
interface Source {
  hold(): void;
  release(): void;
}

const MAX_MESSAGES = 256;
const MAX_BYTES = 1 << 20;

/** The messages of one stream that its reader has yet to take. While full, it holds its source back. */
export class Inbox {
  readonly #source: Source;
  #messages: Uint8Array[] = [];
  #bytes = 0;
  #holding = false;
  #ending: { error?: unknown } | undefined;
  #wake: (() => void) | undefined;

  constructor(source: Source) {
    this.#source = source;
  }

  push(message: Uint8Array): void {
    if (this.#ending) return;
    this.#messages.push(message);
    this.#bytes += message.length;
    this.#changed();
  }

  /** The reader gets what has arrived, then the end or `error`. */
  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#changed();
  }

  /** The reader gets `error` at once; what it has not read is lost. */
  abort(error: unknown): void {
    this.#messages = [];
    this.#ending = { error };
    this.#changed();
  }

  async *read<T>(decode: (message: Uint8Array) => T): AsyncGenerator<T, void> {
    try {
      while (this.#messages.length > 0 || !this.#ending) {
        const message = this.#messages.shift();
        if (message) {
          this.#bytes -= message.length;
          this.#changed();
          yield decode(message);
        } else {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
      }
      if (this.#ending.error) throw this.#ending.error;
    } finally {
      this.abort(undefined);
    }
  }

  #changed(): void {
    this.#wake?.();
    this.#wake = undefined;
    const full = !this.#ending && (this.#messages.length >= MAX_MESSAGES || this.#bytes >= MAX_BYTES);
    if (full === this.#holding) return;
    this.#holding = full;
    if (full) this.#source.hold();
    else this.#source.release();
  }
}
