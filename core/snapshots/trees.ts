// Whole trees are left to coreutils: off the event loop, at any depth, and whatever bytes the names hold.
import { execFile } from 'node:child_process';
import { chmodSync, chownSync, mkdirSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import type { Mount, Usage } from './contract.ts';

const run = promisify(execFile);

/** Makes an empty root folder, with the owner and mode of `model` if there is one. */
export function makeRoot(path: string, model?: string): void {
  const { uid, gid, mode } = model ? statSync(model) : { uid: 0, gid: 0, mode: 0o755 };
  mkdirSync(path);
  chownSync(path, uid, gid);
  chmodSync(path, mode & 0o7777);
}

export function bindTree(source: string, writable: boolean): Mount[] {
  return [{ type: 'bind', source, options: ['rbind', writable ? 'rw' : 'ro'] }];
}

export async function copyTree(from: string, to: string): Promise<void> {
  await run('cp', ['--archive', '--reflink=auto', '--no-target-directory', '--', from, to]);
}

export async function removeTree(path: string): Promise<void> {
  await run('rm', ['-rf', '--one-file-system', '--', path]);
}

export async function measureTree(path: string): Promise<Usage> {
  const total = async (unit: string): Promise<number> =>
    Number.parseInt((await run('du', ['-sx', unit, '--', path])).stdout, 10);
  return { size: await total('--block-size=1'), inodes: await total('--inodes') };
}
