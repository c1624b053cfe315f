import { mkdir, open, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { errnoOf } from '../../base/errors.ts';
import { KeyedLock } from '../../base/locks.ts';

/** Keeps the marker in place whenever an object may be stored. A crash can leave it set, never unset. */
export class KeepStarted {
  readonly #marker: string;
  readonly #lock = new KeyedLock();
  #changing = 0;

  constructor(marker: string) {
    this.#marker = marker;
  }

  async around<T>(change: () => Promise<T>, anyStored: () => Promise<boolean>): Promise<T> {
    this.#changing++;
    try {
      await this.#lock.run('', () => this.#set());
      return await change();
    } finally {
      this.#changing--;
      // A change that begins during this step sets the marker again, behind the lock.
      const clearIfEmpty = async (): Promise<void> => {
        if (this.#changing === 0 && !(await anyStored())) await rm(this.#marker, { force: true });
      };
      // A marker too many only costs a start, so it does not hide the change's own outcome.
      await this.#lock.run('', clearIfEmpty).catch((error: unknown) => console.error(error));
    }
  }

  async #set(): Promise<void> {
    const folder = dirname(this.#marker);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    try {
      await writeFile(this.#marker, '', { flag: 'wx' });
    } catch (error) {
      if (errnoOf(error) === 'EEXIST') return;
      throw error;
    }
    const handle = await open(folder);
    await handle.sync().finally(() => handle.close());
  }
}
