import { errnoOf } from '../base/errors.ts';
import { resolvePaths } from '../base/paths.ts';
import { parseArguments, splitCommand, usageError } from './arguments.ts';
import type { Flags, Options } from './command.ts';
import { COMMANDS, commandsIn } from './commands.ts';
import { BROKEN_PIPE_CODE, print, report } from './output.ts';

const USAGE_CODE = 2;

/** Runs a command line and resolves to its exit code. Never rejects. */
export async function dispatch(args: string[]): Promise<number> {
  let failureCode = USAGE_CODE;
  try {
    const { name, rest } = splitCommand(args[0] === '--version' ? ['version', ...args.slice(1)] : args);
    const command = (await COMMANDS.get(name)?.())?.command;
    failureCode = command?.failureCode ?? USAGE_CODE;
    const { flags, operands } = parseArguments(name, command ?? {}, rest);
    if (flags.help || !name) {
      const { helpForCommand, helpForGroup } = await import('./help.ts');
      await print(command ? helpForCommand(name, command) : await helpForGroup(name));
      return 0;
    }
    if (!command) throw usageError(`say which: davit ${commandsIn(name).join(', davit ')}`);
    // An unset shell variable must not turn a private instance into the host's.
    if (flags.prefix === '') throw usageError('--prefix is empty; give a folder, or leave the flag out');
    failureCode = command.failureCode ?? 1;
    return await command.run({
      flags: flags as Flags<Options>,
      operands,
      paths: resolvePaths(flags.prefix),
      namespace: flags.namespace || process.env.CONTAINERD_NAMESPACE || 'default',
    });
  } catch (error) {
    if (errnoOf(error) === 'EPIPE') return BROKEN_PIPE_CODE;
    await report(error);
    return failureCode;
  }
}
