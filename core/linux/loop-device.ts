import { closeSync, openSync } from 'node:fs';
import { errnoOf } from '../base/errors.ts';
import { check, ioctl } from './libc.ts';

const LOOP_CTL_GET_FREE = 0x4c82;
const LOOP_CONFIGURE = 0x4c0a;
const LO_FLAGS_READ_ONLY = 1;
const LO_FLAGS_AUTOCLEAR = 4;
/** The size of `struct loop_config`, and the offsets of its `lo_flags` and `lo_file_name`. */
const CONFIG = { size: 304, flags: 60, name: 64 };
const NAME_LIMIT = 63;
const ATTEMPTS = 100;

function freeDevice(): string {
  const control = openSync('/dev/loop-control', 'r+');
  try {
    return `/dev/loop${check(ioctl(control, LOOP_CTL_GET_FREE, null), 'ioctl', '/dev/loop-control')}`;
  } finally {
    closeSync(control);
  }
}

/** Backs a loop device with a file. The kernel frees the device once `fd` is closed and no mount uses it. */
export async function attachLoopDevice(
  file: string,
  readOnly: boolean,
): Promise<{ path: string; fd: number }> {
  const mode = readOnly ? 'r' : 'r+';
  const backing = openSync(file, mode);
  const config = Buffer.alloc(CONFIG.size);
  config.writeUInt32LE(backing);
  config.writeUInt32LE(LO_FLAGS_AUTOCLEAR | (readOnly ? LO_FLAGS_READ_ONLY : 0), CONFIG.flags);
  config.write(file, CONFIG.name, NAME_LIMIT);
  try {
    for (let attempt = 1; ; attempt++) {
      const path = freeDevice();
      const fd = openSync(path, mode);
      try {
        await ioctl.offThread(path, fd, LOOP_CONFIGURE, config);
        return { path, fd };
      } catch (error) {
        closeSync(fd);
        // Anyone may take a free device between the two calls.
        if (errnoOf(error) !== 'EBUSY' || attempt === ATTEMPTS) throw error;
      }
    }
  } finally {
    closeSync(backing);
  }
}
