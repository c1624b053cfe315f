import { readdirSync } from 'node:fs';
import { extname, join } from 'node:path';
import { readTextFile } from 'davit/sdk';
import { parseSpecs, type Spec } from './spec.ts';

const FILE_LIMIT = 16 * 1024 * 1024;

export interface Folder {
  path: string;
  specs: { file: string; spec: Spec }[];
  /** One line for each file that could not be used. */
  problems: string[];
}

type Parsed = Map<string, { text: string; specs: Promise<Spec[]> }>;

/**
 * The spec files on disk. Each `read` looks at every file, because a watcher or a timestamp can miss a
 * spec written just before a create. Only files whose text has changed are parsed again.
 */
export class SpecFolders {
  readonly #paths: string[];
  #parsed: Parsed = new Map();

  constructor(paths: string[]) {
    this.#paths = paths;
  }

  async read(): Promise<Folder[]> {
    const parsed: Parsed = new Map();
    const folders = await Promise.all(this.#paths.map((path) => this.#readFolder(path, parsed)));
    this.#parsed = parsed;
    return folders;
  }

  async #readFolder(path: string, parsed: Parsed): Promise<Folder> {
    const folder: Folder = { path, specs: [], problems: [] };
    const report = (error: unknown): void => {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') folder.problems.push((error as Error).message);
    };
    let names: string[] = [];
    try {
      names = readdirSync(path).sort();
    } catch (error) {
      report(error);
    }
    for (const file of names.map((name) => join(path, name))) {
      if (extname(file) === '.yml') folder.problems.push(`${file}: not read; rename it to .yaml`);
      if (!['.json', '.yaml'].includes(extname(file))) continue;
      try {
        const text = readTextFile(file, FILE_LIMIT);
        const earlier = this.#parsed.get(file);
        const entry = earlier?.text === text ? earlier : { text, specs: parseSpecs(text, file) };
        parsed.set(file, entry);
        for (const spec of await entry.specs) folder.specs.push({ file, spec });
      } catch (error) {
        report(error);
      }
    }
    return folder;
  }
}
