import { setTimeout } from 'node:timers/promises';
import { Progress } from '../../../../proto/gen/containerd/transfer-types.ts';
import type { Init } from '../../../../proto/runtime.ts';
import type { Descriptor } from '../../../images/oci.ts';
import { packAny } from '../any.ts';
import type { Stream } from './streams.ts';

const INTERVAL_MS = 100;
/** ctr stops drawing when the transfer returns, so the last events get a head start. */
const HEAD_START_MS = 20;
const FLUSH_LIMIT_MS = 1000;

/** davit's states of a blob, in the words that ctr draws bars for. The others are the same. */
const EVENTS: Record<string, string> = {
  exists: 'already exists',
  mounted: 'already exists',
  downloaded: 'complete',
  uploaded: 'complete',
  unpacking: 'extracting',
  done: 'complete',
};

interface BlobProgress {
  digest: string;
  kind?: string;
  state: string;
  offset: number;
  total: number;
}

/** Sends the latest state of each thing at intervals, so a slow client neither delays work nor grows a queue. */
export class Reporter {
  readonly #stream: Stream | undefined;
  readonly #unsent = new Map<string, Init<Progress>>();
  readonly #ending = new AbortController();
  readonly #sending: Promise<void> | undefined;

  constructor(stream: Stream | undefined) {
    this.#stream = stream;
    this.#sending = stream && this.#sendUntilEnd(stream);
  }

  status(event: string): void {
    this.#unsent.set('', { event });
  }

  image(event: string, name: string, target?: Descriptor): void {
    const desc = target && { mediaType: target.mediaType, digest: target.digest, size: BigInt(target.size) };
    this.#unsent.set(name, { event, name, desc });
  }

  blob(image: string, { digest, kind = 'blob', state, offset, total }: BlobProgress): void {
    const name = `${kind}-${digest}`;
    const counts = { progress: BigInt(offset), total: BigInt(total) };
    this.#unsent.set(name, { event: EVENTS[state] ?? state, name, parents: [image], ...counts });
  }

  async end(): Promise<void> {
    this.#ending.abort();
    if (!this.#stream) return;
    await Promise.race([this.#sending, setTimeout(FLUSH_LIMIT_MS, undefined, { ref: false })]);
    await setTimeout(HEAD_START_MS);
  }

  async #sendUntilEnd(stream: Stream): Promise<void> {
    const { signal } = this.#ending;
    while (!signal.aborted || this.#unsent.size > 0) {
      await setTimeout(INTERVAL_MS, undefined, { signal }).catch(() => {});
      // ctr shows the status only when it next draws, so that goes first.
      const batch = [...this.#unsent.values()].sort((a, b) => Number(!!a.name) - Number(!!b.name));
      this.#unsent.clear();
      for (const event of batch) await stream.send(packAny(Progress, event));
    }
  }
}
