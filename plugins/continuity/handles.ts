// Files by descriptor. A name is only ever looked up in an open folder, so no link can redirect it.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { getSystemErrorName } from 'node:util';
import { DavitError } from 'davit/sdk';
import koffi from 'koffi';
import { type Bytes, HOST_XATTR, shown, toBuffer } from './resource.ts';

const O_PATH = 0o10000000;
const BLOCK_BYTES = 2 ** 20;
const TURN_MS = 10;

const libc = koffi.load('libc.so.6');
const listxattr = libc.func('long listxattr(const char *path, void *names, size_t size)');
const getxattr = libc.func('long getxattr(const char *path, void *name, void *value, size_t size)');
const setxattr = libc.func('int setxattr(const char *path, void *name, void *value, size_t size, int flags)');
const removexattr = libc.func('int removexattr(const char *path, void *name)');
const mknodat = libc.func('int mknodat(int folder, void *name, unsigned int mode, uint64_t device)');
/** The kernel's limit for a value, and for a list of names. */
const scratch = Buffer.alloc(64 * 1024);

const cString = (bytes: Bytes): Buffer => toBuffer(`${bytes}\0`);
export const pathOf = (fd: number): string => `/proc/self/fd/${fd}`;
export const within = (folder: number, name: Bytes): Buffer => toBuffer(`${pathOf(folder)}/${name}`);
export const errnoOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

function checked(result: number, call: string): number {
  if (result >= 0) return Number(result);
  const code = getSystemErrorName(-koffi.errno());
  throw Object.assign(new Error(`${code} from ${call}`), { code });
}

/** Puts the path that the user knows in place of the descriptor's. */
export function failureAt(path: Bytes, cause: unknown): DavitError {
  const message = `${shown(path)}: ${(cause as Error).message.replace(/ '\/proc\/self\/fd\/.*/s, '')}`;
  return new DavitError(cause instanceof DavitError ? cause.code : 'FailedPrecondition', message, { cause });
}

export function openRoot(path: string): number {
  try {
    return openSync(path, O_PATH | constants.O_DIRECTORY);
  } catch (cause) {
    throw new DavitError('InvalidArgument', `cannot open the folder ${path}: ${errnoOf(cause)}`, { cause });
  }
}

/** Holds the entry itself, be it a link, a pipe or a device, without opening it for reading. */
export function hold(folder: number, name: Bytes, flags = 0): number {
  return openSync(within(folder, name), O_PATH | constants.O_NOFOLLOW | flags);
}

export async function closing<T>(fd: number, work: (fd: number) => T | Promise<T>): Promise<T> {
  try {
    return await work(fd);
  } finally {
    closeSync(fd);
  }
}

let turnStartedAt = 0;

/** Calls here are synchronous, which is several times faster; this lets other work in between them. */
export async function giveWay(signal?: AbortSignal): Promise<void> {
  if (performance.now() - turnStartedAt > TURN_MS) {
    await setImmediate();
    turnStartedAt = performance.now();
  }
  signal?.throwIfAborted();
}

/** Each block is valid until the next is asked for. */
export async function* blocksOf(held: number, size: number, signal?: AbortSignal): AsyncGenerator<Buffer> {
  const fd = openSync(pathOf(held), 'r');
  try {
    const block = Buffer.allocUnsafe(Math.min(size, BLOCK_BYTES));
    for (let left = size; left > 0; ) {
      const length = readSync(fd, block, 0, Math.min(left, block.length), null);
      if (length === 0) throw new DavitError('Aborted', 'it shrank while it was read');
      left -= length;
      yield block.subarray(0, length);
      await giveWay(signal);
    }
  } finally {
    closeSync(fd);
  }
}

export function readXattrs(fd: number): Map<Bytes, Buffer> {
  const length = listxattr(pathOf(fd), scratch, scratch.length);
  if (length < 0 && koffi.errno() === koffi.os.errno.EOPNOTSUPP) return new Map();
  const names = scratch.toString('latin1', 0, checked(length, 'listxattr')).split('\0');
  const value = (name: Bytes): Buffer => {
    const size = checked(getxattr(pathOf(fd), cString(name), scratch, scratch.length), 'getxattr');
    return Buffer.from(scratch.subarray(0, size));
  };
  return new Map(names.filter((name) => name && name !== HOST_XATTR).map((name) => [name, value(name)]));
}

export function replaceXattrs(fd: number, xattrs: Map<Bytes, Buffer>): void {
  for (const name of readXattrs(fd).keys())
    if (!xattrs.has(name)) checked(removexattr(pathOf(fd), cString(name)), `removexattr ${shown(name)}`);
  for (const [name, value] of xattrs) {
    if (name === HOST_XATTR) continue;
    checked(setxattr(pathOf(fd), cString(name), value, value.length, 0), `setxattr ${shown(name)}`);
  }
}

export function splitDevice(device: bigint): { major: number; minor: number } {
  return {
    major: Number(((device >> 8n) & 0xfffn) | ((device >> 32n) & 0xfffff000n)),
    minor: Number((device & 0xffn) | ((device >> 12n) & 0xffffff00n)),
  };
}

export function makeNode(folder: number, name: Bytes, mode: number, major: number, minor: number): void {
  const [high, low] = [BigInt(major), BigInt(minor)];
  const device = ((high & 0xfffn) << 8n) | ((high >> 12n) << 44n) | (low & 0xffn) | ((low >> 8n) << 20n);
  checked(mknodat(folder, cString(name), mode, device), 'mknod');
}
