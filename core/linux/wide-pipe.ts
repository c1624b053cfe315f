import { cFunction, check, fcntl, O_CLOEXEC } from './libc.ts';

const F_SETPIPE_SZ = 1031;

const pipe2 = cFunction('int pipe2(void *ends, int flags)');

/** A blocking pipe that holds 1 MiB if the kernel allows, so that its two ends seldom wait for each other. */
export function openWidePipe(): { read: number; write: number } {
  const ends = new Int32Array(2);
  check(pipe2(ends, O_CLOEXEC), 'pipe2');
  const [read = -1, write = -1] = ends;
  fcntl(write, F_SETPIPE_SZ, 1024 * 1024);
  return { read, write };
}
