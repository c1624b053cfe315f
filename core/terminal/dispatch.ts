import { errnoOf } from '../base/errors.ts';
import { type Paths, resolvePaths } from '../base/paths.ts';
import { parseArguments, splitCommand } from './arguments.ts';
import { type Command, type Commands, commandsIn, type Flags, type Options, type Target } from './command.ts';
import { BROKEN_PIPE_CODE, print, report } from './output.ts';
import { isUsageError, usageError } from './usage.ts';

const USAGE_CODE = 2;

export function targetOf({ prefix, namespace }: Record<'prefix' | 'namespace', string | undefined>): Target {
  // An unset shell variable must not turn a private instance into the host's.
  if (prefix === '') throw usageError('--prefix is empty; give a folder, or leave the flag out');
  return {
    paths: resolvePaths(prefix),
    namespace: namespace || process.env.CONTAINERD_NAMESPACE || 'default',
  };
}

/** Commands that are not in the table. Asked only when the table has no answer. */
export interface Fallback {
  /** A name and a summary for each. */
  list(paths: Paths): Promise<string[][]>;
  /** Undefined: the line is the table's to answer after all. */
  run(args: string[]): Promise<number | undefined>;
}

/** Runs a command line and resolves to its exit code. Never rejects. */
export async function dispatch(commands: Commands, args: string[], fallback?: Fallback): Promise<number> {
  let command: Command | undefined;
  let running = false;
  try {
    let split: ReturnType<typeof splitCommand>;
    try {
      split = splitCommand(commands, args);
    } catch (unknown) {
      const code = await fallback?.run(args);
      if (code === undefined) throw unknown;
      return code;
    }
    const { name, rest } = split;
    command = (await commands.get(name)?.())?.command;
    const { flags, operands } = parseArguments(name, command ?? {}, rest);
    if (flags.help || !name) {
      const { helpForCommand, helpForGroup } = await import('./help.ts');
      const provided = name ? [] : await fallback?.list(resolvePaths(flags.prefix));
      await print(command ? helpForCommand(name, command) : await helpForGroup(commands, name, provided));
      return 0;
    }
    if (!command) throw usageError(`say which: davit ${commandsIn(commands, name).join(', davit ')}`);
    const target = targetOf(flags);
    running = true;
    return await command.run({ flags: flags as Flags<Options>, operands, ...target });
  } catch (error) {
    if (errnoOf(error) === 'EPIPE') return BROKEN_PIPE_CODE;
    await report(error);
    return command?.failureCode ?? (running && !isUsageError(error) ? 1 : USAGE_CODE);
  }
}
