// The calls that node:fs lacks.
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const LOCK_EX_NB = 2 | 4;

const libc = koffi.load('libc.so.6');
const flock = libc.func('int flock(int fd, int operation)');

function onThreadPool(name: string, parameters: string): (...args: unknown[]) => Promise<number> {
  const call = libc.func(`int64_t ${name}(${parameters})`);
  return (...args) =>
    new Promise((resolve, reject) => {
      call.async(...args, (error: unknown, result: number) => {
        if (error) return reject(error);
        if (result >= 0) return resolve(Number(result));
        const code = getSystemErrorName(-koffi.errno());
        reject(Object.assign(new Error(`${code} from ${name}`), { code }));
      });
    });
}

const lseek = onThreadPool('lseek', 'int, int64_t, int');
const copyFileRange = onThreadPool('copy_file_range', 'int, void *, int, void *, size_t, unsigned int');

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '');
}

export interface Extent {
  start: number;
  end: number;
}

/** The parts of a file that are not holes. */
export async function* dataExtents(fd: number): AsyncGenerator<Extent> {
  for (let end = 0; ; ) {
    const start = await lseek(fd, end, SEEK_DATA).catch((error) => {
      if (!hasCode(error, 'ENXIO')) throw error;
    });
    if (start === undefined) return;
    end = await lseek(fd, start, SEEK_HOLE);
    yield { start, end };
  }
}

export async function copyInKernel(from: number, to: number, { start, end }: Extent): Promise<void> {
  const offset = (at: number): BigInt64Array => BigInt64Array.of(BigInt(at));
  for (let at = start; at < end; ) {
    const copied = await copyFileRange(from, offset(at), to, offset(at), end - at, 0);
    if (copied === 0) throw new Error('the file shrank while it was copied');
    at += copied;
  }
}

/** The lock lasts until the descriptor is closed. */
export function tryLock(fd: number): boolean {
  return flock(fd, LOCK_EX_NB) === 0;
}
