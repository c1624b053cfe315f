import { mkdir, stat, writeFile } from 'node:fs/promises';
import { DavitError } from 'davit/sdk';
import type { Volume } from '../spec/volume-fields.ts';

const TESTS = {
  Directory: 'isDirectory',
  DirectoryOrCreate: 'isDirectory',
  File: 'isFile',
  FileOrCreate: 'isFile',
  Socket: 'isSocket',
  CharDevice: 'isCharacterDevice',
  BlockDevice: 'isBlockDevice',
} as const;

export async function prepareHostPath({ path, type }: NonNullable<Volume['hostPath']>): Promise<void> {
  if (!type) return;
  const found = await stat(path).catch((error) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (found?.[TESTS[type]]()) return;
  if (!found && type === 'DirectoryOrCreate') await mkdir(path, { recursive: true, mode: 0o755 });
  else if (!found && type === 'FileOrCreate') await writeFile(path, '', { flag: 'a', mode: 0o644 });
  else {
    const problem = found ? `is not a ${type.replace('OrCreate', '')}` : 'does not exist';
    throw new DavitError('FailedPrecondition', `hostPath ${JSON.stringify(path)} ${problem}`);
  }
}
