import { isUtf8 } from 'node:buffer';

/** A name on Linux need not be UTF-8, so each character holds one byte. Such strings sort as Go's do. */
export type Bytes = string;

export type Kind = 'file' | 'directory' | 'symlink' | 'pipe' | 'char' | 'block';

/** One inode. */
export interface Resource {
  /** Absolute and sorted. Several are hard links. */
  paths: Bytes[];
  kind: Kind;
  /** As chmod takes them. */
  permissions: number;
  uid: number;
  gid: number;
  size: number;
  digests: string[];
  target: Bytes;
  major: number;
  minor: number;
  xattrs: Map<Bytes, Buffer>;
}

export const MAX_PATH_BYTES = 4096;
export const MAX_PATHS = 1_000_000;
/** The host's label, which differs from one container to the next. */
export const HOST_XATTR = 'security.selinux';

export const toBuffer = (bytes: Bytes): Buffer => Buffer.from(bytes, 'latin1');
export const parentOf = (path: Bytes): Bytes => path.slice(0, path.lastIndexOf('/'));
export const nameOf = (path: Bytes): Bytes => path.slice(path.lastIndexOf('/') + 1);
export const firstPath = ({ paths }: Resource): Bytes => paths[0] as Bytes;
export const byBytes = (a: Bytes, b: Bytes): number => (a < b ? -1 : Number(a > b));
export const octal = (permissions: number): string => permissions.toString(8).padStart(4, '0');

export function byPath(resources: Resource[]): Map<Bytes, Resource> {
  return new Map(resources.flatMap((resource) => resource.paths.map((path) => [path, resource] as const)));
}

/** For people. Control characters, backslashes and the high bytes of what is not UTF-8 become `\xNN`. */
export function shown(bytes: Bytes): string {
  const hex = (text: string): string => `\\x${text.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const buffer = toBuffer(bytes);
  return isUtf8(buffer) ? buffer.toString().replace(/[\p{Cc}\\]/gu, hex) : bytes.replace(/[^ -~]|\\/g, hex);
}
