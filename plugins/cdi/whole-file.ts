// Half of a YAML spec is often a valid spec, so a file is read only while nobody has it open for writing.
import { closeSync, constants, openSync, statfsSync } from 'node:fs';
import { constants as os } from 'node:os';
import { readTextFile } from 'davit/sdk';
import koffi from 'koffi';

const FILE_LIMIT = 16 * 1024 * 1024;
const [F_RDLCK, F_SETSIG, F_SETLEASE] = [0, 10, 1024];
/** NFS, CIFS and SMB2 refuse a lease for reasons of their own. */
const NETWORK_FILE_SYSTEMS = [0x6969, 0xff534d42, 0xfe534d42];

const fcntl = koffi.load('libc.so.6').func('int fcntl(int, int, long)');

/** The kernel grants no read lease on a file with a writer, and holds back a new writer while one lasts. */
export function readUnderLease(path: string): { text: string; hasWriter: boolean } {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    // The signal that announces such a writer would otherwise end the process.
    fcntl(fd, F_SETSIG, os.signals.SIGURG);
    const isBusy = fcntl(fd, F_SETLEASE, F_RDLCK) < 0 && koffi.errno() === os.errno.EAGAIN;
    const hasWriter = isBusy && !NETWORK_FILE_SYSTEMS.includes(statfsSync(path).type);
    try {
      return { text: readTextFile(path, FILE_LIMIT), hasWriter };
    } catch (error) {
      // It may end in the middle of a character.
      if (hasWriter) return { text: '', hasWriter };
      throw error;
    }
  } finally {
    closeSync(fd);
  }
}
