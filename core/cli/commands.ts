import type { Command } from './command.ts';

type Load = () => Promise<{ command: Command }>;

/** Every command, in the order of the help. Only the one that runs is loaded. */
export const COMMANDS: ReadonlyMap<string, Load> = new Map<string, Load>([
  ['daemon', () => import('./commands/daemon.ts')],
  ['pull', () => import('./commands/pull.ts')],
  ['run', () => import('./commands/run.ts')],
  ['ps', () => import('./commands/ps.ts')],
  ['logs', () => import('./commands/logs.ts')],
  ['stop', () => import('./commands/stop.ts')],
  ['rm', () => import('./commands/rm.ts')],
  ['images ls', () => import('./commands/images-ls.ts')],
  ['images rm', () => import('./commands/images-rm.ts')],
  ['plugins ls', () => import('./commands/plugins-ls.ts')],
  ['plugins logs', () => import('./commands/plugins-logs.ts')],
  ['doctor', () => import('./commands/doctor.ts')],
  ['version', () => import('./commands/version.ts')],
]);

/** The names of a group's commands, such as `images ls`. Every command is in the group with no name. */
export function commandsIn(group: string): string[] {
  return [...COMMANDS.keys()].filter((name) => !group || name.startsWith(`${group} `));
}
