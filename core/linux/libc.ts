// The C library, with failures reported the way Node reports its own.
import { getSystemErrorMap } from 'node:util';
import koffi, { type LibraryHandle } from 'koffi';
import { Slots } from '../base/locks.ts';

export const O_CLOEXEC = 0o2000000;
export const O_PATH = 0o10000000;

/** Node's thread pool has four threads, and file I/O needs one. */
const BLOCKING_CALL_LIMIT = 3;

export interface CFunction {
  /** Returns the raw result; pass it to `check` before making any other call. */
  (...args: unknown[]): number;
  /** Runs on the thread pool, and rejects as `check` throws. Not for variadic functions. */
  offThread(path: string, ...args: unknown[]): Promise<number>;
}

let library: LibraryHandle | undefined;
let errorNames: ReturnType<typeof getSystemErrorMap> | undefined;
const blockingCalls = new Slots(BLOCKING_CALL_LIMIT);

export function systemError(errno: number, call: string, path?: string): NodeJS.ErrnoException {
  errorNames ??= getSystemErrorMap();
  const [code, description] = errorNames.get(-errno) ?? [
    Object.keys(koffi.os.errno).find((name) => koffi.os.errno[name] === errno) ?? 'EUNKNOWN',
    `error ${errno}`,
  ];
  const subject = path === undefined ? '' : ` ${JSON.stringify(path)}`;
  const error = new Error(`${code}: ${description}, ${call}${subject}`);
  return Object.assign(error, { code, errno: -errno, syscall: call, path });
}

/** Passes a result on, or throws the errno behind a negative one. */
export function check(result: number, call: string, path?: string): number {
  if (result < 0) throw systemError(koffi.errno(), call, path);
  return result;
}

/** Whether the call that just failed did so with one of these errors, such as `EAGAIN`. */
export function failedWith(...codes: string[]): boolean {
  const errno = koffi.errno();
  return codes.some((code) => koffi.os.errno[code] === errno);
}

function holdsNul(value: unknown): boolean {
  return typeof value === 'string' ? value.includes('\0') : Array.isArray(value) && value.some(holdsNul);
}

/** C would silently cut the text short at a NUL. */
function refuseNul(call: string, args: unknown[]): void {
  if (args.some(holdsNul)) {
    throw Object.assign(new Error(`EINVAL: text holds a NUL character, ${call}`), { code: 'EINVAL' });
  }
}

/** Declares a function by its C prototype. It is looked up at its first call. */
export function cFunction(prototype: string): CFunction {
  const name = /(\w+)\(/.exec(prototype)?.[1] ?? prototype;
  let bound: ReturnType<LibraryHandle['func']> | undefined;
  const prepare = (args: unknown[]): NonNullable<typeof bound> => {
    refuseNul(name, args);
    library ??= koffi.load('libc.so.6');
    bound ??= library.func(prototype);
    return bound;
  };
  const offThread = (path: string, ...args: unknown[]): Promise<number> =>
    blockingCalls.run(
      () =>
        new Promise((resolve, reject) => {
          prepare(args).async(...args, (error: unknown, result: number) => {
            if (error) reject(error);
            else if (result < 0) reject(systemError(koffi.errno(), name, path));
            else resolve(result);
          });
        }),
    );
  return Object.assign((...args: unknown[]): number => prepare(args)(...args), { offThread });
}

// On x64 and arm64, integers and pointers travel alike in fixed and variadic arguments.
export const fcntl: CFunction = cFunction('int fcntl(int fd, int command, long argument)');
export const ioctl: CFunction = cFunction('int ioctl(int fd, unsigned long request, void *argument)');
export const syscall: CFunction = cFunction('long syscall(long number, long a, long b, long c, long d)');

export const unshare: CFunction = cFunction('int unshare(int flags)');

const close = cFunction('int close(int fd)');

/** Closes a descriptor that did not come from `node:fs`; in a worker thread, `closeSync` warns of those. */
export function closeFd(fd: number): void {
  check(close(fd), 'close');
}
