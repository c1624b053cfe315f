// A process with threads can neither make nor join a user namespace, so short-lived helpers do.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import type { IdMapping } from '../base/oci-spec.ts';
import { closeFd } from './libc.ts';
import { initializeNamespace, inNamespace, type PinOptions, pinNamespaceOf } from './namespaces.ts';
import { findExecutable, type RunResult, run } from './run.ts';
import { socketPair, streamOf } from './sockets.ts';
import { spawn } from './spawn.ts';

export interface IdMappings {
  uidMappings: IdMapping[];
  gidMappings: IdMapping[];
}

/** Each script prints a pid, and that process then waits for a line. It exits if the daemon dies first. */
const HOLD = 'echo $$; read -r _';
const START_IN_BACKGROUND =
  'exec 3<&0; (read -r _ && exec "$@" </dev/null >/dev/null 2>&1) <&3 3<&- & echo $!';

const RUN_TIMEOUT_MS = 30_000;

function program(name: string): string {
  const path = findExecutable(name);
  if (path) return path;
  throw new DavitError('FailedPrecondition', `a user namespace needs ${name}, which is not installed`);
}

interface Helper {
  command: string[];
  cwd?: string;
  /** Paths of net, ipc or uts namespaces to start it in. */
  within?: string[];
}

function startHelper({ command: [path = '', ...args], cwd, within = [] }: Helper): number {
  const [ours, theirs] = socketPair();
  const start = (): unknown =>
    spawn({ path, args, env: {}, cwd, fds: [theirs, theirs, theirs], newSession: true });
  try {
    within.reduce((inner, namespace) => () => inNamespace(namespace, inner), start)();
    return ours;
  } catch (error) {
    closeFd(ours);
    throw error;
  } finally {
    closeFd(theirs);
  }
}

/** Gives `work` the pid that the helper prints, and lets that process go on if `work` succeeds. */
async function withHelper(helper: Helper, work: (pid: number) => void): Promise<void> {
  let output = '';
  const channel = streamOf(startHelper(helper));
  for await (const chunk of channel) {
    output += chunk;
    const pid = /^(\d+)\n/m.exec(output)?.[1];
    if (!pid) continue;
    work(Number(pid));
    await new Promise((resolve) => channel.write('\n', resolve));
    return;
  }
  const reason = output.trim().split('\n').at(-1) || 'its helper ended without a word';
  throw new DavitError('FailedPrecondition', `cannot set up the user namespace: ${reason}`);
}

function asRootOf(userNamespace: string, command: string[]): string[] {
  return [program('nsenter'), `--user=${userNamespace}`, ...command];
}

function unshared(kinds: readonly string[], script: string): string[] {
  return [program('unshare'), ...kinds.map((kind) => `--${kind}`), program('sh'), '-c', script];
}

function mapText(mappings: IdMapping[]): string {
  return mappings.map(({ containerID, hostID, size }) => `${containerID} ${hostID} ${size}\n`).join('');
}

/** Pins a new user namespace at `folder/user`, and others that it owns at `folder/KIND`. The caller unpins after a failure. */
export async function pinUserNamespaces(folder: string, ids: IdMappings, owned: PinOptions): Promise<void> {
  const user = join(folder, 'user');
  await withHelper({ command: unshared(['user'], HOLD) }, (pid) => {
    writeFileSync(`/proc/${pid}/uid_map`, mapText(ids.uidMappings));
    writeFileSync(`/proc/${pid}/gid_map`, mapText(ids.gidMappings));
    pinNamespaceOf(pid, 'user', user);
  });
  // Only now, since a namespace's files in /proc and /sys go to whoever is root when it is made.
  await withHelper({ command: asRootOf(user, unshared(owned.kinds, HOLD)) }, (pid) => {
    for (const kind of owned.kinds) pinNamespaceOf(pid, kind, join(folder, kind));
  });
  for (const kind of owned.kinds)
    inNamespace(join(folder, kind), () => initializeNamespace(kind, owned.hostname));
}

/** Starts process 1 of a PID namespace that the user namespace owns. It runs the command once `record` has returned. */
export function startOwnedInit(
  userNamespace: string,
  init: Helper,
  record: (pid: number) => void,
): Promise<void> {
  const command = [...unshared(['pid'], START_IN_BACKGROUND), 'sh', ...init.command];
  return withHelper({ ...init, command: asRootOf(userNamespace, command) }, record);
}

/** Writes a file of /proc/sys as root of the namespaces pinned in `folder`. */
export function writeAsRootOf(folder: string, file: string, text: string): Promise<RunResult> {
  const namespaces = ['user', 'net', 'ipc'].map((kind) => `--${kind}=${join(folder, kind)}`);
  const args = [...namespaces, program('tee'), file];
  return run({ path: program('nsenter'), args, env: {}, input: text, timeoutMs: RUN_TIMEOUT_MS });
}
