import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseToml } from '../../base/documents.ts';
import { unlessMissing } from '../../base/errors.ts';
import type { ManifestFile } from './manifest.ts';

export interface Bundled {
  name: string;
  script: string;
  manifest: ManifestFile;
}

/** These files are the daemon's own code, so they get neither a trust check nor the costly schema check. */
export async function readBundled(folder: string): Promise<Bundled[]> {
  const found: Bundled[] = [];
  for (const name of unlessMissing(() => readdirSync(folder)) ?? []) {
    const path = join(folder, name, 'manifest.toml');
    const text = unlessMissing(() => readFileSync(path, 'utf8'));
    if (text === undefined) continue;
    found.push({ name, script: join(folder, name, 'main.js'), manifest: await parseToml(text, path) });
  }
  return found;
}
