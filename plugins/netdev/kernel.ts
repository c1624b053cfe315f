// The system calls that the plugin makes. koffi is loaded at the first of them.
import { closeSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { getSystemErrorMap } from 'node:util';
import { DavitError } from 'davit/sdk';
import type Koffi from 'koffi';
import type { LibraryHandle } from 'koffi';

export const OWN_NAMESPACE = '/proc/thread-self/ns/net';

const CLONE_NEWNET = 0x40000000;
const MS_BIND = 0x1000;
const MNT_DETACH = 2;
const AF_NETLINK = 16;
const SOCK_RAW_CLOEXEC = 0o2000003;
const SOL_NETLINK = 270;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const MSG_TRUNC = 0x20;
const MSG_DONTWAIT = 0x40;
const MSG_PEEK = 2;

const PROTOTYPES = {
  socket: 'int socket(int, int, int)',
  setsockopt: 'int setsockopt(int, int, int, const void *, unsigned int)',
  send: 'long send(int, const void *, size_t, int)',
  recv: 'long recv(int, void *, size_t, int)',
  setns: 'int setns(int, int)',
  mount: 'int mount(const char *, const char *, const char *, unsigned long, const void *)',
  umount2: 'int umount2(const char *, int)',
};

type Call = keyof typeof PROTOTYPES;
type Libc = { errno: () => number } & Record<Call, ReturnType<LibraryHandle['func']>>;

let loaded: Libc | undefined;

function libc(): Libc {
  if (loaded) return loaded;
  const koffi: typeof Koffi = createRequire(import.meta.url)('koffi');
  const library = koffi.load('libc.so.6');
  const calls = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, library.func(prototype)]);
  loaded = { ...Object.fromEntries(calls), errno: () => koffi.errno() } as Libc;
  return loaded;
}

export function kernelError(what: string, errno: number, detail = ''): DavitError {
  const [code, description] = getSystemErrorMap().get(-errno) ?? [errno, 'error'];
  return new DavitError('FailedPrecondition', `cannot ${what}: ${detail || description} (${code})`);
}

function call(name: Call, ...args: unknown[]): number {
  const result: number = libc()[name](...args);
  if (result < 0) throw kernelError(`call ${name}`, libc().errno());
  return result;
}

/** A routing socket that stays in the namespace at `path`, though the thread returns at once. */
export function openNetlink(path: string): number {
  const opened: number[] = [];
  try {
    for (const each of [OWN_NAMESPACE, path]) opened.push(openSync(each, 'r'));
    const [own, target] = opened;
    call('setns', target, CLONE_NEWNET);
    try {
      const fd = call('socket', AF_NETLINK, SOCK_RAW_CLOEXEC, 0);
      for (const option of [NETLINK_CAP_ACK, NETLINK_EXT_ACK]) {
        libc().setsockopt(fd, SOL_NETLINK, option, Int32Array.of(1), 4);
      }
      return fd;
    } finally {
      // Carrying on would take a pod for the host.
      if (libc().setns(own, CLONE_NEWNET) < 0) process.abort();
    }
  } finally {
    for (const fd of opened) closeSync(fd);
  }
}

/** The kernel does a request's work inside this call, so it runs on the thread pool. */
export function send(fd: number, bytes: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    libc().send.async(fd, bytes, bytes.length, 0, (error: unknown, result: number) => {
      if (error || result < 0) reject(error ?? kernelError('call send', libc().errno()));
      else resolve();
    });
  });
}

/** Never waits: a reply is queued by the `send`, and each part of a dump by the `receive` before it. */
export function receive(fd: number): Buffer {
  const bytes = Buffer.alloc(call('recv', fd, null, 0, MSG_DONTWAIT | MSG_PEEK | MSG_TRUNC));
  call('recv', fd, bytes, bytes.length, MSG_DONTWAIT);
  return bytes;
}

export function isSameNamespace(one: string, other: string): boolean {
  const [a, b] = [one, other].map((path) => statSync(path, { throwIfNoEntry: false }));
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}

export function isNamespace(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.dev === statSync(OWN_NAMESPACE).dev;
}

/** Keeps a namespace alive at `path`. Repeatable. */
export function pin(namespace: string, path: string): void {
  if (isNamespace(path)) return;
  writeFileSync(path, '');
  call('mount', namespace, path, null, MS_BIND, null);
}

export function unpin(path: string): void {
  if (isNamespace(path)) call('umount2', path, MNT_DETACH);
  rmSync(path, { force: true });
}
