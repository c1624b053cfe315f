import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import manifest from '../../package.json' with { type: 'json' };

export const VERSION: string = manifest.version;

/** A path inside the built package. Works from the bundle and from source alike. */
export function distPath(...parts: string[]): string {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (folder !== '/' && !existsSync(join(folder, 'dist/davit.js'))) folder = dirname(folder);
  return join(folder, 'dist', ...parts);
}
