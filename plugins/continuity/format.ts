// The protobuf manifest of github.com/containerd/continuity.
import { DavitError } from 'davit/sdk';
import protobuf from 'protobufjs/light.js';
import {
  type Bytes,
  byBytes,
  byPath,
  firstPath,
  type Kind,
  MAX_PATH_BYTES,
  MAX_PATHS,
  parentOf,
  type Resource,
  shown,
  toBuffer,
} from './resource.ts';

export const MAX_MANIFEST_BYTES = 256 * 2 ** 20;

const one = (id: number, type: string): protobuf.IField => ({ id, type });
const many = (id: number, type: string): protobuf.IField => ({ id, type, rule: 'repeated' });

// Names are strings in the original, which on the wire are bytes.
const Manifest = protobuf.Root.fromJSON({
  nested: {
    Manifest: { fields: { resources: many(1, 'Resource') } },
    Xattr: { fields: { name: one(1, 'bytes'), data: one(2, 'bytes') } },
    Resource: {
      fields: {
        paths: many(1, 'bytes'),
        uid: one(2, 'int64'),
        gid: one(3, 'int64'),
        mode: one(6, 'uint32'),
        size: one(7, 'uint64'),
        digests: many(8, 'string'),
        target: one(9, 'bytes'),
        major: one(10, 'uint64'),
        minor: one(11, 'uint64'),
        xattrs: many(12, 'Xattr'),
      },
    },
  },
}).lookupType('Manifest');

interface Wire extends Partial<Pick<Resource, 'uid' | 'gid' | 'size' | 'digests' | 'major' | 'minor'>> {
  paths?: Buffer[];
  mode?: number;
  target?: Buffer;
  xattrs?: { name?: Buffer; data?: Buffer }[];
}

/** The mode is Go's fs.FileMode, not the kernel's. */
const KIND_BITS: Record<Kind, number> = {
  file: 0,
  directory: 2 ** 31,
  symlink: 2 ** 27,
  block: 2 ** 26,
  char: 2 ** 26 + 2 ** 21,
  pipe: 2 ** 25,
};
const SPECIAL_BITS = [
  { unix: 0o4000, go: 2 ** 23 },
  { unix: 0o2000, go: 2 ** 22 },
  { unix: 0o1000, go: 2 ** 20 },
];
const DIGEST = /^(sha256:[0-9a-f]{64}|sha384:[0-9a-f]{96}|sha512:[0-9a-f]{128})$/;
const MAX_ID = 2 ** 32 - 2;

function goMode(kind: Kind, permissions: number): number {
  const special = SPECIAL_BITS.reduce((sum, { unix, go }) => sum + (permissions & unix ? go : 0), 0);
  return KIND_BITS[kind] + special + (permissions & 0o777);
}

/** Go leaves out what is zero or empty; doing the same gives one tree one digest. */
function withoutDefaults(fields: Record<string, number | { length: number }>): object {
  const isSet = (value: number | { length: number }): boolean =>
    (typeof value === 'number' ? value : value.length) !== 0;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => isSet(value)));
}

export function encodeManifest(resources: Resource[]): Uint8Array {
  const toWire = ({ kind, permissions, paths, target, xattrs, ...rest }: Resource): object =>
    withoutDefaults({
      ...rest,
      paths: paths.map(toBuffer),
      mode: goMode(kind, permissions),
      target: toBuffer(target),
      xattrs: [...xattrs]
        .sort(([a], [b]) => byBytes(a, b))
        .map(([name, data]) => withoutDefaults({ name: toBuffer(name), data })),
    });
  const bytes = Manifest.encode({ resources: resources.map(toWire) }).finish();
  if (bytes.length <= MAX_MANIFEST_BYTES) return bytes;
  throw new DavitError('ResourceExhausted', 'the manifest would be over 256 MiB');
}

function isClean(path: Bytes): boolean {
  return path.length <= MAX_PATH_BYTES && path.startsWith('/') && !/\0|\/\.{0,2}(\/|$)/.test(path);
}

function fromWire(wire: Wire): Resource {
  const { mode = 0, uid = 0, gid = 0, size = 0, major = 0, minor = 0, digests = [] } = wire;
  const text = (bytes?: Buffer): Bytes => bytes?.toString('latin1') ?? '';
  const paths = (wire.paths ?? []).map(text).sort(byBytes);
  const refuse = (problem: string, path = paths[0] ?? ''): never => {
    throw new Error(`resource "${shown(path.slice(0, 200))}": ${problem}`);
  };
  if (paths.length === 0) refuse('it has no path');
  for (const path of paths) if (!isClean(path)) refuse('the path must be absolute and clean', path);
  const permissions = SPECIAL_BITS.reduce((sum, { unix, go }) => sum + (mode & go ? unix : 0), mode & 0o777);
  const kind =
    (Object.keys(KIND_BITS) as Kind[]).find((each) => goMode(each, permissions) === mode) ??
    refuse(`mode ${mode} is of no known kind`);
  const target = text(wire.target);
  if ([uid, gid, major, minor].some((id) => id < 0 || id > MAX_ID)) refuse('an id is out of range');
  if (paths.length > 1 && (kind === 'directory' || kind === 'symlink')) refuse(`a ${kind} has one path`);
  if (kind === 'symlink' && (!target || target.includes('\0'))) refuse('the target is empty or holds a NUL');
  if (kind === 'file' && (digests.length === 0 || !digests.every((digest) => DIGEST.test(digest))))
    refuse('a file needs digests, in sha256, sha384 or sha512');
  const xattrs = new Map(wire.xattrs?.map(({ name, data }) => [text(name), data ?? Buffer.alloc(0)]));
  if ([...xattrs.keys()].some((name) => !name || name.includes('\0'))) refuse('an xattr has a bad name');
  return { paths, kind, permissions, uid, gid, size, digests, target, major, minor, xattrs };
}

function checkTree(resources: Resource[]): void {
  const index = byPath(resources);
  const seen = new Set<Bytes>();
  for (const path of resources.flatMap(({ paths }) => paths)) {
    if (seen.has(path)) throw new Error(`${shown(path)} is listed twice`);
    seen.add(path);
    if (parentOf(path) && index.get(parentOf(path))?.kind !== 'directory')
      throw new Error(`the parent of ${shown(path)} is not listed as a directory`);
  }
}

/** Counts before decoding, as two bytes of input can cost a hundred of memory. */
function checkCount(bytes: Uint8Array): void {
  const reader = protobuf.Reader.create(bytes);
  for (let count = 1; reader.pos < reader.len; count++) {
    if (reader.uint32() !== 0x0a) throw new Error('it holds something other than resources');
    if (count > MAX_PATHS) throw new Error(`it has over ${MAX_PATHS} resources`);
    reader.skipType(2);
  }
}

/** Gives the resources of a well-formed tree, parents first. */
export function decodeManifest(bytes: Buffer, source: string): Resource[] {
  try {
    checkCount(bytes);
    const wire: Wire[] = Manifest.toObject(Manifest.decode(bytes), { longs: Number }).resources ?? [];
    const resources = wire.map(fromWire).sort((a, b) => byBytes(firstPath(a), firstPath(b)));
    checkTree(resources);
    return resources;
  } catch (cause) {
    const message = `${source} is not a valid manifest: ${(cause as Error).message}`;
    throw new DavitError('InvalidArgument', message, { cause });
  }
}
