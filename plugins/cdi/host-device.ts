import { lstatSync } from 'node:fs';
import { DavitError } from 'davit/sdk';
import type { DeviceNode } from './edits.ts';

export interface DeviceFacts {
  type: string;
  major: number;
  minor: number;
  fileMode?: number;
}

function statDevice(path: string): DeviceFacts | undefined {
  const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  const type = stats?.isCharacterDevice()
    ? 'c'
    : stats?.isBlockDevice()
      ? 'b'
      : stats?.isFIFO()
        ? 'p'
        : undefined;
  if (!stats || !type) return undefined;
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
  const fileMode = node.fileMode ?? host?.fileMode;
  if (type === 'p' || (type && major)) return { type, major, minor, fileMode };
  if (!host) {
    const message = `CDI device node ${node.path}: the host has no device node at ${path}; load its driver or mend the spec`;
    throw new DavitError('FailedPrecondition', message);
  }
  if (type && type !== host.type) {
    const message = `CDI device node ${node.path}: the spec says type ${type}, but ${path} has type ${host.type}`;
    throw new DavitError('FailedPrecondition', message);
  }
  return { ...host, ...(major > 0 && { major, minor }), fileMode };
}
