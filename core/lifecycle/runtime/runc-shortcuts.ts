// In the plain case runc's `start` and `delete` do far less work than it takes to run runc.
// Each function here says whether it did the job; if not, the command must.
import { existsSync, rmSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import type { Spec } from '../../base/oci-spec.ts';
import { isAlive, type ProcessId } from '../../linux/process.ts';
import { whenEnded } from '../../linux/process-end.ts';
import { spawn } from '../../linux/spawn.ts';
import { removeIdleCgroup } from '../cgroups/remove.ts';

/** The created process waits to write to this, in runc's folder for it. While it exists, runc says `created`. */
export const START_FIFO = 'exec.fifo';
/** A process of its own, so that the daemon's death can neither break the pipe nor leave the file. */
const RELEASE_SCRIPT = '{ read -r _ || :; } <"$0" && exec /bin/rm -f -- "$0"';

/** Other runtimes have a FIFO of the same name that works the other way round. */
function isRuncState(folder: string): boolean {
  return existsSync(join(folder, 'state.json'));
}

export async function startDirectly(folder: string, spec: Spec, process: ProcessId): Promise<boolean> {
  const fifo = join(folder, START_FIFO);
  if (spec.hooks?.poststart?.length || !isRuncState(folder) || !existsSync(fifo)) return false;
  if (!isAlive(process)) return false;
  const reader = spawn({
    path: '/bin/sh',
    args: ['-c', RELEASE_SCRIPT, fifo],
    env: {},
    fds: ['null', 'null', 'null'],
    newSession: true,
  });
  // A process that is killed while it waits never opens its end. Its monitor reports how it ended.
  const cancel = whenEnded(process, () => reader.kill('SIGKILL'));
  const { code } = await reader.exited;
  cancel();
  return code === 0 || !isAlive(process);
}

/** For a container whose process has ended. */
export async function deleteDirectly(folder: string, { hooks, linux }: Spec): Promise<boolean> {
  const { cgroupsPath = '', intelRdt } = linux;
  // A path that is not absolute is systemd's, or relative to wherever runc ran.
  if (hooks?.poststop?.length || intelRdt || !isAbsolute(cgroupsPath) || !isRuncState(folder)) return false;
  if (!(await removeIdleCgroup(cgroupsPath))) return false;
  rmSync(folder, { recursive: true, force: true });
  return true;
}
