// Whole trees are left to coreutils: off the event loop, at any depth, and whatever bytes the names hold.
import { chmodSync, chownSync, mkdirSync, statSync } from 'node:fs';
import { DavitError } from '../base/errors.ts';
import { findExecutable, run } from '../linux/run.ts';
import type { Mount, Usage } from './contract.ts';

async function coreutil(name: string, args: string[], lenient = false): Promise<string> {
  const path = findExecutable(name);
  if (!path) throw new DavitError('FailedPrecondition', `${name} is missing; run apt-get install coreutils`);
  const { code, stdout, stderr } = await run({ path, args, env: { LC_ALL: 'C' } });
  if (code === 0 || (lenient && stdout.length > 0)) return stdout.toString();
  const reason = stderr.toString().split('\n')[0] || `${name} ended with ${code}`;
  throw new DavitError(reason.includes('No space left') ? 'ResourceExhausted' : 'Unknown', reason);
}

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
  await coreutil('cp', ['--archive', '--reflink=auto', '--no-target-directory', '--', from, to]);
}

export async function removeTree(path: string): Promise<void> {
  await coreutil('rm', ['-rf', '--one-file-system', '--', path]);
}

export async function measureTree(path: string): Promise<Usage> {
  // du complains of files that a running container deletes under it, and still gives the total.
  const total = async (unit: string): Promise<number> =>
    Number.parseInt(await coreutil('du', ['-sx', unit, '--', path], true), 10);
  return { size: await total('--block-size=1'), inodes: await total('--inodes') };
}
