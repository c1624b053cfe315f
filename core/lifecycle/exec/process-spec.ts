import { DavitError } from '../../base/errors.ts';
import type { Process } from '../../base/oci-spec.ts';
import type { Container } from '../container/container.ts';
import { readAccounts } from '../spec/accounts.ts';
import { resolveUser } from '../spec/user.ts';

/** How a process differs from the container's own. */
export interface Command {
  args: string[];
  /** `NAME=VALUE`, added to the container's. */
  env?: string[];
  cwd?: string;
  /** `USER[:GROUP]`, each a name or an id. */
  user?: string;
  terminal: boolean;
  /** The terminal's first size. */
  size?: { columns: number; rows: number };
}

function check({ args, env = [], cwd }: Command): void {
  const refuse = (reason: string): never => {
    throw new DavitError('InvalidArgument', reason);
  };
  if (!args[0]) refuse('there is no command to run; give one');
  if ([...args, ...env, cwd].some((text) => text?.includes('\0')))
    refuse('a command, its variables and its directory cannot hold NUL');
  if (cwd && !cwd.startsWith('/')) refuse(`the directory ${JSON.stringify(cwd)} must be absolute`);
  for (const entry of env) if (entry.indexOf('=') < 1) refuse(`env ${JSON.stringify(entry)}: use NAME=VALUE`);
}

/** The container's process as the plugins left it, running another command. */
export function processFor(container: Container, command: Command): Process {
  check(command);
  const { args, env = [], cwd, user, terminal, size } = command;
  const own = container.spec().process;
  const entries = [...(terminal ? ['TERM=xterm'] : []), ...(own.env ?? []), ...env];
  return {
    ...own,
    args,
    env: [...new Map(entries.map((entry) => [entry.split('=', 1)[0], entry])).values()],
    cwd: cwd || own.cwd,
    user: user
      ? { umask: own.user.umask, ...resolveUser(user, readAccounts(container.rootfsDir)) }
      : own.user,
    terminal,
    consoleSize: terminal && size ? { width: size.columns, height: size.rows } : undefined,
  };
}
