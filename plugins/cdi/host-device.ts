import { type BigIntStats, lstatSync } from 'node:fs';
import { DavitError } from 'davit/sdk';
import type { DeviceNode } from './edits.ts';

export interface DeviceFacts {
  type: string;
  major: number;
  minor: number;
  fileMode?: number;
}

function typeOf(stats: BigIntStats): string | undefined {
  if (stats.isCharacterDevice()) return 'c';
  if (stats.isBlockDevice()) return 'b';
  return stats.isFIFO() ? 'p' : undefined;
}

/** The node at `path`, or why there is none. */
function statDevice(path: string): DeviceFacts | string {
  let stats: BigIntStats;
  try {
    stats = lstatSync(path, { bigint: true });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === 'ENOENT' ? 'load its driver or mend the spec' : `looking for it gave ${code}`;
  }
  const type = typeOf(stats);
  if (!type)
    return stats.isSymbolicLink()
      ? 'that is a link, so give its target as hostPath'
      : 'that is a file, a folder or a socket';
  // Linux splits the minor number around the 12 bits of the major.
  const major = Number((stats.rdev >> 8n) & 0xfffn);
  const minor = Number((stats.rdev & 0xffn) | ((stats.rdev >> 12n) & 0xfff00n));
  return { type, major, minor, fileMode: Number(stats.mode & 0o7777n) };
}

/** A node's type, numbers and mode: as its spec gives them, else as the host has them now. */
export function deviceFacts(node: DeviceNode): DeviceFacts {
  const { type, major = 0, minor = 0 } = node;
  const path = node.hostPath || node.path;
  const host = statDevice(path);
  const fileMode = node.fileMode ?? (typeof host === 'string' ? undefined : host.fileMode);
  if (type === 'p' || (type && major)) return { type, major, minor, fileMode };
  if (typeof host === 'string') {
    const message = `CDI device node ${node.path}: the host has no device node at ${path}; ${host}`;
    throw new DavitError('FailedPrecondition', message);
  }
  if (type && type !== host.type) {
    const message = `CDI device node ${node.path}: the spec says type ${type}, but ${path} has type ${host.type}`;
    throw new DavitError('FailedPrecondition', message);
  }
  return { ...host, ...((major > 0 || host.type === 'p') && { major, minor }), fileMode };
}
