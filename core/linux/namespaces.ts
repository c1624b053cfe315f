// Namespaces belong to a thread, so everything between entering and leaving one is synchronous.
import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  openSync,
  rmSync,
  statfsSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../base/errors.ts';
import { cFunction, check, closeFd, ioctl, O_CLOEXEC, O_PATH, unshare } from './libc.ts';
import { MS_BIND } from './mount-options.ts';
import { restoreRoot, stopSharingRoot } from './thread-root.ts';
import { mount, unmountNow, unmountTop } from './unmount.ts';

export type NamespaceKind = 'net' | 'ipc' | 'uts';

export interface PinOptions {
  kinds: readonly NamespaceKind[];
  /** Used only with `uts` among the kinds. */
  hostname?: string;
}

const CLONE_FLAGS: Record<NamespaceKind, number> = { net: 0x40000000, ipc: 0x08000000, uts: 0x04000000 };
const CLONE_NEWNS = 0x20000;
const CLONE_NEWPID = 0x20000000;
const NSFS_MAGIC = 0x6e736673;
const NS_GET_NSTYPE = 0xb703;
const AF_INET = 2;
const SOCK_DGRAM = 2;
const SIOCSIFFLAGS = 0x8914;
const IFF_UP = 1;
const IFREQ = { size: 40, flags: 16 };

const setns = cFunction('int setns(int fd, int type)');
const sethostname = cFunction('int sethostname(const char *name, size_t length)');
const socket = cFunction('int socket(int domain, int type, int protocol)');

/** Carrying on would do the host's work inside a pod. */
function stranded(): never {
  writeSync(2, 'davit: could not return to the original namespace\n');
  process.abort();
}

function returningAfter<T>(kinds: readonly (NamespaceKind | 'pid' | 'mnt')[], work: () => T): T {
  const originals: number[] = [];
  try {
    for (const kind of kinds) originals.push(openSync(`/proc/thread-self/ns/${kind}`, 'r'));
    return work();
  } finally {
    for (const fd of originals) {
      if (setns(fd, 0) < 0) stranded();
      closeSync(fd);
    }
  }
}

function raiseLoopback(): void {
  const fd = check(socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0), 'socket');
  try {
    const request = Buffer.alloc(IFREQ.size);
    request.write('lo');
    request.writeUInt16LE(IFF_UP, IFREQ.flags);
    check(ioctl(fd, SIOCSIFFLAGS, request), 'ioctl', 'lo');
  } finally {
    closeFd(fd);
  }
}

/** Readies the new namespace of this kind that the thread is in. */
export function initializeNamespace(kind: NamespaceKind, hostname: string | undefined): void {
  if (kind === 'net') raiseLoopback();
  if (kind === 'uts' && hostname)
    check(sethostname(hostname, Buffer.byteLength(hostname)), 'sethostname', hostname);
}

function pin(namespace: string, path: string): void {
  closeSync(openSync(path, constants.O_RDONLY | constants.O_CREAT, 0o444));
  try {
    check(mount(namespace, path, null, MS_BIND, null), 'mount', namespace);
  } catch (error) {
    rmSync(path);
    throw error;
  }
}

/** Makes new namespaces that need no process, at `folder/KIND`. All or nothing. */
export function pinNamespaces(folder: string, { kinds, hostname }: PinOptions): void {
  mkdirSync(folder, { recursive: true });
  const pinned: string[] = [];
  try {
    returningAfter(kinds, () => {
      check(unshare(kinds.reduce((flags, kind) => flags | CLONE_FLAGS[kind], 0)), 'unshare');
      for (const kind of kinds) {
        initializeNamespace(kind, hostname);
        pin(`/proc/thread-self/ns/${kind}`, join(folder, kind));
        pinned.push(join(folder, kind));
      }
    });
  } catch (error) {
    for (const path of pinned) {
      unmountNow(path);
      rmSync(path);
    }
    throw error;
  }
}

/** Keeps a namespace of a live process at `path`. `kind` is a name under /proc/PID/ns. */
export function pinNamespaceOf(pid: number, kind: string, path: string): void {
  pin(`/proc/${pid}/ns/${kind}`, path);
}

/** Lets a namespace go and removes its file. Repeatable. */
export async function unpinNamespace(path: string): Promise<void> {
  if (!existsSync(path)) return;
  while (isPinnedNamespace(path) && (await unmountTop(path)));
  rmSync(path, { force: true });
}

/** False also for the plain file that a reboot leaves. */
export function isPinnedNamespace(path: string): boolean {
  return unlessMissing(() => statfsSync(path).type) === NSFS_MAGIC;
}

/** Runs synchronous work in a net, ipc or uts namespace. Sockets and children made there stay there. */
export function inNamespace<T>(path: string, work: () => T): T {
  const fd = openSync(path, 'r');
  try {
    const type = ioctl(fd, NS_GET_NSTYPE, null);
    const kind = (Object.keys(CLONE_FLAGS) as NamespaceKind[]).find((each) => CLONE_FLAGS[each] === type);
    if (!kind) throw new DavitError('FailedPrecondition', `${path} is not a net, ipc or uts namespace`);
    return returningAfter([kind], () => {
      check(setns(fd, type), 'setns', path);
      return work();
    });
  } finally {
    closeSync(fd);
  }
}

/**
 * Runs synchronous work in a mount namespace, where it must load nothing. From here on, this thread's root, working
 * directory and umask are its own, since the kernel lets in no thread that shares them.
 */
export function inMountNamespace<T>(namespaceFd: number, work: () => T): T {
  stopSharingRoot();
  // Entering a namespace resets both, and so does coming back.
  const [root, directory] = [openSync('/', O_PATH), openSync('.', O_PATH)];
  try {
    return returningAfter(['mnt'], () => {
      check(setns(namespaceFd, CLONE_NEWNS), 'setns');
      return work();
    });
  } finally {
    try {
      restoreRoot(root, directory);
    } catch {
      stranded();
    }
    closeSync(root);
    closeSync(directory);
  }
}

/** The first child that synchronous work makes becomes process 1 of a new PID namespace. */
export function inNewPidNamespace<T>(work: () => T): T {
  return returningAfter(['pid'], () => {
    check(unshare(CLONE_NEWPID), 'unshare');
    return work();
  });
}
