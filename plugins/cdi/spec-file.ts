import { lstatSync, readdirSync, statSync } from 'node:fs';
import { extname, join } from 'node:path';
import { DavitError } from 'davit/sdk';
import { parseSpecs, type Spec } from './spec.ts';
import { readUnderLease } from './whole-file.ts';

/** Timestamps are coarse: a file this fresh could change again and keep its stamp. */
const SETTLED_MS = 2000;

export interface SpecFile {
  path: string;
  specs: Spec[];
  /** Why the file cannot be used. It starts with the path. */
  problem?: string;
  text?: string;
  /** While the file has this stamp, it has this text. */
  stamp?: string;
  /** It can change through another name, unseen by the watch on its folder. */
  isLinked?: boolean;
  /** Set while it is open for writing: when it last changed, and the kinds that it had when last whole. */
  saving?: { changedAt: number; kinds: string[] };
}

/** `.yml` is taken up only to say that it is not read. */
export function isSpecName(name: string): boolean {
  return ['.json', '.yaml', '.yml'].includes(extname(name));
}

export function broken(path: string, error: unknown): SpecFile {
  const { message } = error as Error;
  return { path, specs: [], problem: message.startsWith(path) ? message : `${path}: ${message}` };
}

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

/** For a path that the user named, which must exist. */
export function isFolder(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new DavitError('NotFound', `${path}: no such file or folder`);
  return stats.isDirectory();
}

export function specPathsIn(folder: string): string[] {
  return readdirSync(folder)
    .filter(isSpecName)
    .map((name) => join(folder, name));
}

/** Undefined if there is no such file. What has not changed since `earlier` is not parsed again. */
export async function readSpecFile(path: string, earlier?: SpecFile): Promise<SpecFile | undefined> {
  let facts: Pick<SpecFile, 'isLinked' | 'stamp' | 'text'> = {};
  try {
    const own = lstatSync(path);
    facts = { isLinked: own.isSymbolicLink() || own.nlink > 1 };
    const { dev, ino, size, ctimeMs } = own.isSymbolicLink() ? statSync(path) : own;
    const stamp = Date.now() - ctimeMs > SETTLED_MS ? `${dev}:${ino}:${size}:${ctimeMs}` : undefined;
    if (stamp && stamp === earlier?.stamp) return { ...earlier, ...facts };
    if (extname(path) === '.yml') throw new Error('not read; rename it to .yaml');
    const { text, hasWriter } = readUnderLease(path);
    if (hasWriter) {
      const kinds = earlier?.saving?.kinds ?? earlier?.specs.map(({ kind }) => kind) ?? [];
      const saving = { changedAt: statSync(path).ctimeMs, kinds };
      return { ...broken(path, new Error('it is still open for writing')), ...facts, text, saving };
    }
    facts = { ...facts, stamp, text };
    if (text === earlier?.text && !earlier.saving) return { ...earlier, ...facts };
    return { path, specs: await parseSpecs(text, path), ...facts };
  } catch (error) {
    return isMissing(error) && !facts.isLinked ? undefined : { ...broken(path, error), ...facts };
  }
}
