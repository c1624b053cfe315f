import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../base/errors.ts';

/**
 * Marks an existing folder as holding data of this format. Throws if a later release has marked it with a higher
 * one, so that a downgrade cannot misread or tidy away what it does not know.
 */
export function requireFormat(folder: string, version: number): void {
  const path = join(folder, 'format');
  const text = unlessMissing(() => readFileSync(path, 'utf8'))?.trim() ?? '0';
  if (!/^\d+$/.test(text)) throw new DavitError('DataLoss', `${path}: must hold a format number`);
  if (Number(text) > version) {
    const problem = `${folder} holds format ${text} and this plugin reads format ${version}`;
    throw new DavitError('FailedPrecondition', `${problem}; upgrade it`);
  }
  if (Number(text) === version) return;
  writeFileSync(`${path}.new`, `${version}\n`, { flush: true });
  renameSync(`${path}.new`, path);
}
