import { dispatch as dispatchAmong } from '../terminal/dispatch.ts';
import { COMMANDS } from './commands.ts';

/** Runs a command line and resolves to its exit code. Plugins' files are read only if no built-in command fits. */
export function dispatch(args: string[]): Promise<number> {
  return dispatchAmong(COMMANDS, args[0] === '--version' ? ['version', ...args.slice(1)] : args, {
    list: async (paths) => (await import('./provided/commands.ts')).listProvided(paths),
    run: async (line) => (await import('./provided/commands.ts')).runProvided(line),
  });
}
