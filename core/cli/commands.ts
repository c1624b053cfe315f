import type { Commands, Load } from './command.ts';

/** Every command, in the order of the help. Only the one that runs is loaded. */
export const COMMANDS: Commands = new Map<string, Load>([
  ['daemon', () => import('./commands/daemon.ts')],
  ['pull', () => import('./commands/pull.ts')],
  ['run', () => import('./commands/run.ts')],
  ['exec', () => import('./commands/exec.ts')],
  ['ps', () => import('./commands/ps.ts')],
  ['logs', () => import('./commands/logs.ts')],
  ['stop', () => import('./commands/stop.ts')],
  ['rm', () => import('./commands/rm.ts')],
  ['pause', () => import('./commands/pause.ts')],
  ['resume', () => import('./commands/resume.ts')],
  ['update', () => import('./commands/update.ts')],
  ['explain', () => import('./commands/explain.ts')],
  ['apply', () => import('./commands/apply.ts')],
  ['get', () => import('./commands/get.ts')],
  ['describe', () => import('./commands/describe.ts')],
  ['delete', () => import('./commands/delete.ts')],
  ['images ls', () => import('./commands/images-ls.ts')],
  ['images rm', () => import('./commands/images-rm.ts')],
  ['plugins ls', () => import('./commands/plugins-ls.ts')],
  ['plugins logs', () => import('./commands/plugins-logs.ts')],
  ['plugins new', () => import('./commands/plugins-new.ts')],
  ['doctor', () => import('./commands/doctor.ts')],
  ['completion', () => import('./commands/completion.ts')],
  ['version', () => import('./commands/version.ts')],
]);
