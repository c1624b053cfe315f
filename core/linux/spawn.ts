// child_process forks, which stalls the event loop for longer the larger the daemon is. posix_spawn does not.
import { constants } from 'node:fs';
import { type CFunction, cFunction, check, closeFd, systemError } from './libc.ts';
import { openProcess, signalName, signalNumber } from './process.ts';
import { whenReady } from './readiness.ts';

export interface SpawnOptions {
  /** Not looked up in PATH. */
  path: string;
  /** Without argv[0]. */
  args: string[];
  env: Record<string, string>;
  cwd?: string;
  /** Item i becomes the child's descriptor i, and it gets no other. The caller still owns them. */
  fds: (number | 'null')[];
  /** Makes the child lead a session and a process group. */
  newSession?: boolean;
}

export interface Exit {
  /** 128 + n after signal n. */
  code: number;
  signal?: string;
}

export interface Child {
  readonly pid: number;
  /** Once this has been read, the child keeps the event loop alive. It is reaped either way. */
  readonly exited: Promise<Exit>;
  /** Does nothing once the child has ended. */
  kill(signal: string | number): void;
}

/** Room for any of the C library's opaque structures. */
const OPAQUE_SIZE = 512;
const SIGSET_SIZE = 128;
const POSIX_SPAWN_SETSIGDEF = 0x04;
const POSIX_SPAWN_SETSIGMASK = 0x08;
const POSIX_SPAWN_SETSID = 0x80;
const WNOHANG = 1;
const UNKNOWN_EXIT = 255;
const TRACED_RETRY_MS = 20;

const action = (rest: string): CFunction => cFunction(`int posix_spawn_file_actions_${rest}`);
const initActions = action('init(void *actions)');
const destroyActions = action('destroy(void *actions)');
const addDup = action('adddup2(void *actions, int from, int to)');
const addOpen = action('addopen(void *actions, int fd, const char *path, int flags, unsigned int mode)');
const addChdir = action('addchdir_np(void *actions, const char *path)');
const addCloseFrom = action('addclosefrom_np(void *actions, int first)');
const initAttributes = cFunction('int posix_spawnattr_init(void *attributes)');
const setFlags = cFunction('int posix_spawnattr_setflags(void *attributes, short flags)');
const setMask = cFunction('int posix_spawnattr_setsigmask(void *attributes, void *signals)');
const setDefaults = cFunction('int posix_spawnattr_setsigdefault(void *attributes, void *signals)');
const posixSpawn = cFunction(
  'int posix_spawn(void *pid, const char *path, void *actions, void *attributes, const char **argv, const char **envp)',
);
const waitpid = cFunction('int waitpid(int pid, void *status, int options)');

function start({ path, args, env, cwd, fds, newSession }: SpawnOptions): number {
  // These calls return their errno.
  const must = (errno: number): void => {
    if (errno !== 0) throw systemError(errno, 'spawn', path);
  };
  const attributes = Buffer.alloc(OPAQUE_SIZE);
  must(initAttributes(attributes));
  must(setMask(attributes, Buffer.alloc(SIGSET_SIZE)));
  must(setDefaults(attributes, Buffer.alloc(SIGSET_SIZE, 0xff)));
  must(
    setFlags(
      attributes,
      POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK | (newSession ? POSIX_SPAWN_SETSID : 0),
    ),
  );
  const actions = Buffer.alloc(OPAQUE_SIZE);
  must(initActions(actions));
  try {
    // A source below its slot would be overwritten before its turn, so it is first moved out of the way.
    let spare = Math.max(fds.length, ...fds.filter((fd) => fd !== 'null'));
    const sources = fds.map((fd, slot) => {
      if (fd === 'null' || fd >= slot) return fd;
      must(addDup(actions, fd, ++spare));
      return spare;
    });
    for (const [slot, fd] of sources.entries()) {
      must(
        fd === 'null' ? addOpen(actions, slot, '/dev/null', constants.O_RDWR, 0) : addDup(actions, fd, slot),
      );
    }
    must(addCloseFrom(actions, fds.length));
    if (cwd) must(addChdir(actions, cwd));
    const pid = Buffer.alloc(4);
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    must(posixSpawn(pid, path, actions, attributes, [path, ...args, null], [...variables, null]));
    return pid.readInt32LE();
  } finally {
    destroyActions(actions);
  }
}

function tryReap(pid: number): Exit | undefined {
  const buffer = Buffer.alloc(4);
  const result = waitpid(pid, buffer, WNOHANG);
  if (result === 0) return undefined;
  if (result < 0) return { code: UNKNOWN_EXIT };
  const status = buffer.readInt32LE();
  const signal = status & 0x7f;
  return signal ? { code: 128 + signal, signal: signalName(signal) } : { code: (status >> 8) & 0xff };
}

/** A child that cannot be watched must not be left running. */
function openOrKill(pid: number): number {
  try {
    return openProcess(pid) ?? check(-1, 'pidfd_open');
  } catch (error) {
    process.kill(pid, 'SIGKILL');
    waitpid(pid, null, 0);
    throw error;
  }
}

/** Starts a program with default signal handling. Throws if it cannot be executed. */
export function spawn(options: SpawnOptions): Child {
  const pid = start(options);
  const pidfd = openOrKill(pid);
  let exit: Exit | undefined;
  let settle: (exit: Exit) => void;
  const exited = new Promise<Exit>((resolve) => {
    settle = resolve;
  });
  const reap = (): void => {
    exit = tryReap(pid);
    if (exit) settle(exit);
    // A debugger sees the exit before the parent may.
    else setTimeout(reap, TRACED_RETRY_MS);
  };
  const watch = whenReady(pidfd, 'readable', () => {
    closeFd(pidfd);
    reap();
  });
  watch.keepAlive(false);
  return {
    pid,
    get exited(): Promise<Exit> {
      watch.keepAlive(true);
      return exited;
    },
    kill(signal: string | number): void {
      if (!exit) process.kill(pid, signalNumber(signal));
    },
  };
}
