import { constants, copyFile, type FileHandle, open } from 'node:fs/promises';
import { copyInKernel, dataExtents, type Extent, hasCode } from './syscalls.ts';

const CHUNK = 1 << 20;
const ZERO_BLOCK = Buffer.alloc(4096);

type CopyExtent = (from: FileHandle, to: FileHandle, extent: Extent) => Promise<void>;

async function withFile<T>(path: string, flags: string, work: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, flags, 0o600);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Puts a file's data, or a folder's names, on the disk. */
export function flush(path: string): Promise<void> {
  return withFile(path, 'r', (file) => file.sync());
}

function* nonZeroRuns(data: Buffer): Generator<Extent> {
  let start = 0;
  for (let at = 0; at < data.length; at += ZERO_BLOCK.length) {
    if (!data.subarray(at, at + ZERO_BLOCK.length).equals(ZERO_BLOCK)) continue;
    if (at > start) yield { start, end: at };
    start = at + ZERO_BLOCK.length;
  }
  if (start < data.length) yield { start, end: data.length };
}

const copyNonZero: CopyExtent = async (from, to, extent) => {
  const buffer = Buffer.allocUnsafe(CHUNK);
  for (let at = extent.start; at < extent.end; ) {
    const { bytesRead } = await from.read(buffer, 0, Math.min(CHUNK, extent.end - at), at);
    if (bytesRead === 0) throw new Error('the file shrank while it was copied');
    for (let { start, end } of nonZeroRuns(buffer.subarray(0, bytesRead))) {
      while (start < end) start += (await to.write(buffer, start, end - start, at + start)).bytesWritten;
    }
    at += bytesRead;
  }
};

const copyQuickly: CopyExtent = (from, to, extent) =>
  copyInKernel(from.fd, to.fd, extent).catch((error) => {
    if (!hasCode(error, 'ENOSYS', 'ENOTSUP', 'EXDEV', 'EINVAL')) throw error;
    return copyNonZero(from, to, extent);
  });

function copyExtents(source: string, target: string, copy: CopyExtent): Promise<void> {
  return withFile(source, 'r', (from) =>
    withFile(target, 'w', async (to) => {
      await to.truncate((await from.stat()).size);
      for await (const extent of dataExtents(from.fd)) await copy(from, to, extent);
    }),
  );
}

/** Copies a file, turning its blocks of zeros into holes. Reads all the data, so it is for one-off use. */
export function copyMakingHoles(source: string, target: string): Promise<void> {
  return copyExtents(source, target, copyNonZero);
}

/** Makes a reflink where the file system can, else a copy with the same holes. */
export async function cloneImage(source: string, target: string): Promise<'reflink' | 'copy'> {
  try {
    await copyFile(source, target, constants.COPYFILE_FICLONE_FORCE);
    return 'reflink';
  } catch {
    // File systems refuse a reflink with many different codes. A real fault shows again in the copy.
    await copyExtents(source, target, copyQuickly);
    return 'copy';
  }
}
