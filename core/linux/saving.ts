import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { constants as os } from 'node:os';
import { failedWith, fcntl } from './libc.ts';

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
/** A file that holds only this reads as empty too. */
const LONGEST_BOM = 3;

/**
 * For a file that was just read as empty: whether that was only the middle of a save.
 * A save in place first truncates, which can take many milliseconds on a busy disk.
 */
export function wasBeingSaved(path: string): boolean {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    // A writer that comes during the lease raises a signal. This one is ignored; the default would end us.
    fcntl(fd, F_SETSIG, os.signals.SIGURG);
    // The kernel grants no read lease on a file that is open for writing.
    if (fcntl(fd, F_SETLEASE, F_RDLCK) < 0 && failedWith('EAGAIN')) return true;
    return fstatSync(fd).size > LONGEST_BOM;
  } finally {
    closeSync(fd);
  }
}
