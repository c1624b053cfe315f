import { dirname } from 'node:path';
import type { Paths } from '../../base/paths.ts';

const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** What every plugin that the host runs is given. Node's folder is there for `#!/usr/bin/env node`. */
export function pluginEnvironment(paths: Paths): Record<string, string> {
  return { DAVIT_PREFIX: paths.prefix, PATH: `${dirname(process.execPath)}:${SYSTEM_PATH}` };
}
