import { messageOf } from '../../base/errors.ts';
import { readTextFile } from '../../base/text.ts';
import { wasBeingSaved } from '../../linux/saving.ts';
import type { FileEntry } from './folders.ts';

export interface Reading<T> {
  file: FileEntry;
  /** From the last version that could be read, if there was one. */
  value: T | undefined;
  /** What is wrong with the file as it is now. */
  error?: string;
}

/** Reads a set of files, each only when it has changed. A broken edit leaves the earlier value in force. */
export class LastGood<T> {
  /** The last `read` met a file in the middle of a save, and took it as it was before. */
  unsettled = false;
  readonly #parse: (text: string, path: string) => T | Promise<T>;
  #readings = new Map<string, Reading<T>>();

  constructor(parse: (text: string, path: string) => T | Promise<T>) {
    this.#parse = parse;
  }

  async read(files: FileEntry[]): Promise<Reading<T>[]> {
    const readings: Reading<T>[] = [];
    this.unsettled = false;
    for (const file of files) {
      const reading = await this.#readOne(file);
      if (reading) readings.push(reading);
    }
    this.#readings = new Map(readings.map((reading) => [reading.file.path, reading]));
    return readings;
  }

  async #readOne(file: FileEntry): Promise<Reading<T> | undefined> {
    const earlier = this.#readings.get(file.path);
    if (earlier?.file.stamp === file.stamp) return earlier;
    try {
      const text = readTextFile(file.path);
      // Empty is valid: it would lift a manifest's limits, and then count as the last good version.
      if (text === '' && wasBeingSaved(file.path)) {
        this.unsettled = true;
        return earlier;
      }
      return { file, value: await this.#parse(text, file.path) };
    } catch (error) {
      const outcome = earlier?.value === undefined ? '' : ' (its last good version stays in force)';
      return { file, value: earlier?.value, error: messageOf(error) + outcome };
    }
  }
}
