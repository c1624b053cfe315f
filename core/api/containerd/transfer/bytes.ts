// Bytes over a stream: the receiver grants a window, and the sender stays within it.
import { setTimeout } from 'node:timers/promises';
import { Data, WindowUpdate } from '../../../../proto/gen/containerd/transfer-types.ts';
import { DavitError } from '../../../base/errors.ts';
import { packAny, unpackAny } from '../any.ts';
import type { Stream } from './streams.ts';

const GRANT_BYTES = 1024 * 1024;
const RECEIPT_WAIT_MS = 2000;
const TAR_BLOCK = 512;
/** What containerd's client grants at a time. */
const CLIENT_WINDOW = 64 * 1024;

export async function* receiveBytes(stream: Stream): AsyncGenerator<Uint8Array> {
  for (let window = 0; ; ) {
    if (window < GRANT_BYTES) {
      window += GRANT_BYTES;
      void stream.send(packAny(WindowUpdate, { update: GRANT_BYTES }));
    }
    const message = await stream.receive();
    if (!message) return;
    const data = unpackAny(Data, message)?.data;
    if (!data) continue;
    window -= data.length;
    yield data;
  }
}

/** Await each call before the next. */
export class TarSender {
  readonly #stream: Stream;
  #granted = 0;
  #sent = 0;

  constructor(stream: Stream) {
    this.#stream = stream;
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (let rest = chunk; rest.length > 0; ) {
      await this.#awaitGrant(this.#sent + 1);
      const data = rest.subarray(0, this.#granted - this.#sent);
      rest = rest.subarray(data.length);
      this.#sent += data.length;
      await this.#stream.send(packAny(Data, { data }));
    }
  }

  /**
   * ctr closes its file as soon as the transfer returns, whatever is still on its way, and the protocol has
   * no receipt. But ctr grants more just after it has taken the first bytes of a window. So the archive is
   * padded, as tar allows, to one block into a window, and that grant is the receipt.
   */
  async finish(): Promise<void> {
    await this.write(new Uint8Array(CLIENT_WINDOW - (this.#sent % CLIENT_WINDOW)));
    await this.write(new Uint8Array(TAR_BLOCK));
    const receipt = this.#awaitGrant(this.#sent + CLIENT_WINDOW).catch(() => {});
    await Promise.race([receipt, setTimeout(RECEIPT_WAIT_MS, undefined, { ref: false })]);
  }

  async #awaitGrant(total: number): Promise<void> {
    while (this.#granted < total) {
      const message = await this.#stream.receive();
      if (!message) throw new DavitError('Canceled', 'the client stopped reading the archive');
      this.#granted += unpackAny(WindowUpdate, message)?.update ?? 0;
    }
  }
}
