import { open, stat } from 'node:fs/promises';
import type { FsType } from './config.ts';

const EXT = { start: 1024, magic: 0xef53, needsRecovery: 0x4, is64Bit: 0x80 };

interface Superblock {
  type: FsType;
  bytes: number;
  /** Known for ext4 only; xfs keeps this in its log. */
  dirty?: boolean;
}

function parse(head: Buffer): Superblock | undefined {
  if (head.toString('latin1', 0, 4) === 'XFSB') {
    return { type: 'xfs', bytes: head.readUInt32BE(4) * Number(head.readBigUInt64BE(8)) };
  }
  const ext = head.subarray(EXT.start);
  if (ext.readUInt16LE(0x38) !== EXT.magic) return undefined;
  const features = ext.readUInt32LE(0x60);
  const blocks = ext.readUInt32LE(0x4) + (features & EXT.is64Bit ? ext.readUInt32LE(0x150) * 2 ** 32 : 0);
  const blockSize = 1024 * 2 ** ext.readUInt32LE(0x18);
  return { type: 'ext4', bytes: blocks * blockSize, dirty: (features & EXT.needsRecovery) !== 0 };
}

/** Why the file is no use as a scratch file, if so. The kernel would say only EINVAL, at the first mount. */
export async function scratchFault(path: string, wanted: FsType): Promise<string | undefined> {
  const status = await stat(path).catch((error: NodeJS.ErrnoException) => error);
  if (status instanceof Error) return status.code === 'ENOENT' ? 'does not exist' : `gives ${status.code}`;
  if (!status.isFile()) return 'is not a regular file';
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(2048), 0, 2048, 0).finally(() => file.close());
  const found = parse(buffer);
  if (!found) return `holds no ${wanted} file system; format it with mkfs.${wanted}`;
  if (found.type !== wanted) return `holds ${found.type}, but fs_type is ${wanted}`;
  if (found.bytes > status.size) return `is cut short: it has ${status.size} of ${found.bytes} bytes`;
  return found.dirty ? 'is mounted, or was not unmounted cleanly; unmount it or run e2fsck' : undefined;
}
