import { open } from 'node:fs/promises';
import { cFunction } from './libc.ts';

const syncfs = cFunction('int syncfs(int fd)');

/** Resolves once all that was written to the filesystem that holds `path` is on disk. */
export async function syncFilesystem(path: string): Promise<void> {
  const handle = await open(path, 'r');
  try {
    await syncfs.offThread(path, handle.fd);
  } finally {
    await handle.close();
  }
}
