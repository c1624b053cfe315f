import { closeSync, openSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, errnoOf } from '../base/errors.ts';
import { KeyedLock } from '../base/locks.ts';
import { check, ioctl } from './libc.ts';
import { secondUse } from './loop-users.ts';

const LOOP_CTL_GET_FREE = 0x4c82;
const LOOP_CONFIGURE = 0x4c0a;
const LO_FLAGS_READ_ONLY = 1;
const LO_FLAGS_AUTOCLEAR = 4;
/** The size of `struct loop_config`, and the offsets of its `lo_flags` and `lo_file_name`. */
const CONFIG = { size: 304, flags: 60, name: 64 };
const NAME_LIMIT = 63;
const ATTEMPTS = 100;
/** A device outlasts its unmount for as long as another process, such as udev, has it open. */
const RELEASE = { checks: 20, everyMs: 50 };

const turns = new KeyedLock();

interface LoopDevice {
  path: string;
  fd: number;
}

function freeDevice(): string {
  const control = openSync('/dev/loop-control', 'r+');
  try {
    return `/dev/loop${check(ioctl(control, LOOP_CTL_GET_FREE, null), 'ioctl', '/dev/loop-control')}`;
  } finally {
    closeSync(control);
  }
}

/** Backs a loop device with a file. The kernel frees the device once `fd` is closed and no mount uses it. */
export async function attachLoopDevice(file: string, readOnly: boolean): Promise<LoopDevice> {
  const path = realpathSync.native(file);
  return turns.run(path, async () => {
    for (let checks = 1; ; checks++) {
      const device = secondUse(path, readOnly);
      if (!device) return attach(file, readOnly);
      if (checks === RELEASE.checks) {
        const problem = `the disk image is in use as ${device}; stop its container, or unmount it`;
        throw new DavitError('FailedPrecondition', problem);
      }
      await sleep(RELEASE.everyMs);
    }
  });
}

async function attach(file: string, readOnly: boolean): Promise<LoopDevice> {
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
