import { cFunction } from './libc.ts';

const SYNC_FILE_RANGE_WRITE = 2;

const syncFileRange = cFunction(
  'int sync_file_range(int fd, int64_t start, int64_t length, unsigned int flags)',
);

/**
 * Sets the disk to work on what was written to a file, so that a later flush has less to wait for. It promises
 * nothing, and leaves failures for that flush to report. It can block: this is for worker threads.
 */
export function startWriteback(fd: number): void {
  syncFileRange(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}
