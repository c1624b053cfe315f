import { join } from 'node:path';
import type { Paths } from './paths.ts';

/** While this file exists, the daemon starts the plugin when it starts itself. */
export function keepStartedMarker({ dataDir }: Paths, plugin: string): string {
  return join(dataDir, 'plugins', plugin, 'keep-started');
}
