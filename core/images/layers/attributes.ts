import { chmodSync, lchownSync, lutimesSync, type Stats } from 'node:fs';
import { errnoOf } from '../../base/errors.ts';
import { getXattr, listXattrs, removeXattr, setXattr } from '../../linux/xattr.ts';
import { bytes, raw } from './names.ts';
import type { TarEntry } from './tar/reader.ts';

export type Attributes = Pick<TarEntry, 'mode' | 'uid' | 'gid' | 'mtime' | 'xattrs'>;

const DEFAULT_ACL = 'system.posix_acl_default';

/** With overlayfs's own attributes, an image could redirect or hide other layers' files. */
function isReserved(name: string): boolean {
  return name.startsWith('trusted.overlay.');
}

/** `fs` takes a negative number to mean now. */
export function fileTime(seconds: number): number | Date {
  return seconds < 0 ? new Date(Math.max(seconds, -(2 ** 31)) * 1000) : seconds;
}

export function setTime(path: string, seconds: number): void {
  lutimesSync(raw(path), fileTime(seconds), fileTime(seconds));
}

export function setXattrs(path: string, xattrs: Attributes['xattrs']): void {
  for (const [name, value] of xattrs) {
    if (!name || name.includes('\0') || isReserved(name)) continue;
    try {
      setXattr(bytes(path), name, Buffer.from(value, 'latin1'));
    } catch (error) {
      // Images carry other systems' attributes, and Linux has no user.* on links and devices.
      const errno = errnoOf(error);
      const unsupported = errno === 'ENOTSUP' || errno === 'EOPNOTSUPP';
      if (!unsupported && !(errno === 'EPERM' && name.startsWith('user.'))) throw error;
    }
  }
}

/** The owner goes first, because changing it clears setuid bits and capabilities. */
export function setAttributes(path: string, attributes: Attributes, isSymlink = false): void {
  lchownSync(raw(path), attributes.uid, attributes.gid);
  if (!isSymlink) chmodSync(raw(path), attributes.mode);
  setXattrs(path, attributes.xattrs);
  setTime(path, attributes.mtime);
}

/** Those that came from an image, and not from the host. */
function imageXattrs(path: string): string[] {
  return listXattrs(bytes(path)).filter((name) => !isReserved(name) && name !== 'security.selinux');
}

export function clearXattrs(path: string): void {
  for (const name of imageXattrs(path)) removeXattr(bytes(path), name);
}

/** Removes and returns a folder's default ACL, which new entries would otherwise inherit. */
export function takeDefaultAcl(path: string): Attributes['xattrs'] {
  if (!listXattrs(bytes(path)).includes(DEFAULT_ACL)) return [];
  const value = getXattr(bytes(path), DEFAULT_ACL).toString('latin1');
  removeXattr(bytes(path), DEFAULT_ACL);
  return [[DEFAULT_ACL, value]];
}

export function readAttributes(path: string, { mode, uid, gid, mtimeMs }: Stats): Attributes {
  const xattrs = imageXattrs(path).map((name): [string, string] => [
    name,
    getXattr(bytes(path), name).toString('latin1'),
  ]);
  return { mode: mode & 0o7777, uid, gid, mtime: mtimeMs / 1000, xattrs };
}
