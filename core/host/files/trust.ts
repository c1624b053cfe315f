import { realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { DavitError } from '../../base/errors.ts';

const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

export function isTrustedUser(uid: number): boolean {
  return uid === 0 || uid === process.geteuid?.();
}

/** Throws unless only root and the daemon's user can change this executable, or swap it within its folder. */
export function checkExecutable(path: string): void {
  const refuse = (problem: string): never => {
    throw new DavitError('PermissionDenied', problem);
  };
  const target = realpathSync(path);
  const file = statSync(target);
  if (!file.isFile()) refuse(`${path} is not a regular file`);
  if (!(file.mode & 0o111)) refuse(`${path} is not executable; run chmod +x on it`);
  for (const part of new Set([target, dirname(target), dirname(path)])) {
    const stats = statSync(part);
    if (!isTrustedUser(stats.uid)) refuse(`${part} belongs to user ${stats.uid}; run chown root on it`);
    if (stats.mode & WRITABLE_BY_OTHERS && !(stats.isDirectory() && stats.mode & STICKY)) {
      refuse(`${part} is writable by other users; run chmod go-w on it`);
    }
  }
}
