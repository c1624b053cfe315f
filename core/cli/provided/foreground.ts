import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { DavitError } from '../../base/errors.ts';

const FROM_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const PASSED_ON: NodeJS.Signals[] = [...FROM_KEYBOARD, 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'];

/** A terminal signals its whole foreground group, and the child is in ours. */
function holdsTerminal(): boolean {
  const stat = readFileSync('/proc/self/stat', 'utf8');
  const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return group === foregroundGroup;
}

/** Runs a program as if in this process's place, and gives its exit code as a shell would. */
export async function runInForeground(
  path: string,
  args: string[],
  env: Record<string, string>,
): Promise<number> {
  const { execa } = await import('execa');
  // For `#!/usr/bin/env node`: sudo's PATH may lack it.
  const PATH = [process.env.PATH, dirname(process.execPath)].filter(Boolean).join(':');
  // Before the child exists, or a signal could end this process alone. Listeners run only once it does.
  for (const name of PASSED_ON) {
    process.on(name, () => {
      if (!FROM_KEYBOARD.includes(name) || !holdsTerminal()) child.kill(name);
    });
  }
  const child = execa(path, args, {
    env: { ...env, PATH },
    stdio: 'inherit',
    reject: false,
    cleanup: false,
    forceKillAfterDelay: false,
  });
  const { exitCode, signal, originalMessage } = await child;
  if (signal) return 128 + constants.signals[signal];
  if (exitCode !== undefined) return exitCode;
  throw new DavitError('FailedPrecondition', `cannot run ${path}: ${originalMessage}`);
}
