import { accessSync, constants, readSync, statSync } from 'node:fs';
import { basename, isAbsolute, resolve } from 'node:path';
import { codeOf, DavitError, errnoOf } from '../base/errors.ts';
import { LONGEST_TIMER_MS } from '../base/time.ts';
import { closeFd } from './libc.ts';
import { killGroup } from './process.ts';
import { type Watch, whenReady } from './readiness.ts';
import { pipe, streamOf } from './sockets.ts';
import { type Child, spawn } from './spawn.ts';

export interface RunOptions {
  path: string;
  args: string[];
  /** This process's own when absent. */
  env?: Record<string, string>;
  cwd?: string;
  input?: string | Uint8Array;
  timeoutMs?: number;
  signal?: AbortSignal;
  /** In bytes, for each of stdout and stderr. */
  outputLimit?: number;
  /** Is given stderr even when the run ends by throwing. */
  keepStderr?: (stderr: Buffer) => void;
}

export interface RunResult {
  code: number;
  stdout: Buffer;
  stderr: Buffer;
}

const DEFAULT_OUTPUT_LIMIT = 16 * 1024 * 1024;
const SYSTEM_DIRS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** Gathers a pipe's bytes. The function it returns takes what is there by then, without waiting for the end. */
function collect(fd: number, limit: number, onOverflow: () => void): () => Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  const drain = (): 'ended' | 'empty' => {
    try {
      while (size <= limit) {
        const length = readSync(fd, scratch);
        if (length === 0) return 'ended';
        chunks.push(Buffer.from(scratch.subarray(0, length)));
        size += length;
      }
      onOverflow();
      return 'ended';
    } catch (error) {
      return errnoOf(error) === 'EAGAIN' ? 'empty' : 'ended';
    }
  };
  const onReadable = (): void => {
    if (drain() === 'empty') watch = whenReady(fd, 'readable', onReadable);
  };
  let watch: Watch = whenReady(fd, 'readable', onReadable);
  return (): Buffer => {
    watch.cancel();
    drain();
    closeFd(fd);
    return Buffer.concat(chunks);
  };
}

function startPiped(options: RunOptions): { child: Child; stdin: number; stdout: number; stderr: number } {
  const ours: number[] = [];
  const theirs: number[] = [];
  const open = (childEnd: 0 | 1): number => {
    const ends = pipe();
    const ourEnd = ends[childEnd ? 0 : 1];
    theirs.push(ends[childEnd]);
    ours.push(ourEnd);
    return ourEnd;
  };
  try {
    const ends = { stdin: open(0), stdout: open(1), stderr: open(1) };
    const env = options.env ?? (process.env as Record<string, string>);
    return { ...ends, child: spawn({ ...options, env, fds: theirs, newSession: true }) };
  } catch (error) {
    for (const fd of ours) closeFd(fd);
    throw error;
  } finally {
    for (const fd of theirs) closeFd(fd);
  }
}

function abortError(name: string, cause: unknown): DavitError {
  return codeOf(cause) === 'DeadlineExceeded'
    ? new DavitError('DeadlineExceeded', `${name} did not finish before the deadline`, { cause })
    : new DavitError('Canceled', `${name} was canceled`, { cause });
}

/**
 * Runs a program to its exit, whatever its code; it does not wait for others that hold its pipes.
 * A timeout, an abort or too much output kills its process group, and throws once it has ended.
 */
export async function run(options: RunOptions): Promise<RunResult> {
  const { input, timeoutMs, signal, outputLimit = DEFAULT_OUTPUT_LIMIT } = options;
  const name = basename(options.path);
  if (signal?.aborted) throw abortError(name, signal.reason);
  const { child, stdin, stdout, stderr } = startPiped(options);

  let failure: DavitError | undefined;
  const fail = (error: DavitError): void => {
    if (!failure) killGroup(child.pid);
    failure ??= error;
  };
  const overflow = (): void =>
    fail(new DavitError('ResourceExhausted', `${name} wrote more than ${outputLimit} bytes`));
  const expire = (): void =>
    fail(new DavitError('DeadlineExceeded', `${name} did not finish in ${timeoutMs} ms`));
  const abort = (): void => fail(abortError(name, signal?.reason));

  const takeStdout = collect(stdout, outputLimit, overflow);
  const takeStderr = collect(stderr, outputLimit, overflow);
  const feed = input?.length ? streamOf(stdin) : undefined;
  // A program is free to leave its input unread.
  if (feed) feed.on('error', () => {}).write(input ?? '', () => feed.destroy());
  else closeFd(stdin);
  const timer =
    timeoutMs === undefined ? undefined : setTimeout(expire, Math.min(timeoutMs, LONGEST_TIMER_MS));
  signal?.addEventListener('abort', abort);

  const { code } = await child.exited;
  clearTimeout(timer);
  signal?.removeEventListener('abort', abort);
  feed?.destroy();
  const result = { code, stdout: takeStdout(), stderr: takeStderr() };
  options.keepStderr?.(result.stderr);
  if (failure) throw failure;
  return result;
}

function isExecutable(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The absolute path of a program. A name with a slash in it is not searched for. */
export function findExecutable(name: string, dirs?: readonly string[]): string | undefined {
  const folders = dirs ?? [...(process.env.PATH ?? '').split(':').filter(isAbsolute), ...SYSTEM_DIRS];
  return (name.includes('/') ? [resolve(name)] : folders.map((dir) => resolve(dir, name))).find(isExecutable);
}
