import { join } from 'node:path';
import { resolvePaths } from '../base/paths.ts';

/** A default path such as `/etc/example`, moved under the daemon's prefix if it has one. */
export function prefixed(path: string): string {
  return join(resolvePaths().prefix, path);
}
