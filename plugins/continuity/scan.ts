// Reads a tree into resources.
import { type BigIntStats, closeSync, fstatSync, readdirSync, readlinkSync } from 'node:fs';
import { DavitError } from 'davit/sdk';
import {
  blocksOf,
  closing,
  errnoOf,
  failureAt,
  giveWay,
  hold,
  openRoot,
  pathOf,
  readXattrs,
  splitDevice,
  within,
} from './handles.ts';
import {
  type Bytes,
  byBytes,
  firstPath,
  type Kind,
  MAX_PATH_BYTES,
  MAX_PATHS,
  type Resource,
} from './resource.ts';

type IdRange = { containerId: number; hostId: number; size: number };

export interface Tree {
  path: string;
  runtimePaths?: string[];
  uidMappings?: IdRange[];
  gidMappings?: IdRange[];
  signal?: AbortSignal;
}

/** Gives a file its digests. If it gives none, it is asked again at the next hard link. */
export type Digester = (file: Resource, read: () => AsyncIterable<Buffer>) => Promise<string[]>;

/** By the top bits of the mode. The format has no sockets. */
const KINDS: Record<number, Kind> = {
  1: 'pipe',
  2: 'char',
  4: 'directory',
  6: 'block',
  8: 'file',
  10: 'symlink',
};
const CAPABILITY = { name: 'security.capability', revisionAt: 3, rootIdAt: 20 };

function inContainer(id: number, ranges: IdRange[] = []): number {
  const range = ranges.find(({ hostId, size }) => id >= hostId && id < hostId + size);
  return range ? id - range.hostId + range.containerId : id;
}

/** Through an id-mapped mount, file capabilities gain the host's id of the container's root. */
function unmapCapability(xattrs: Resource['xattrs'], { uidMappings }: Tree): void {
  const value = xattrs.get(CAPABILITY.name);
  if (value?.length !== CAPABILITY.rootIdAt + 4) return;
  if (inContainer(value.readUInt32LE(CAPABILITY.rootIdAt), uidMappings) !== 0) return;
  value[CAPABILITY.revisionAt] = 2;
  xattrs.set(CAPABILITY.name, value.subarray(0, CAPABILITY.rootIdAt));
}

function describe(
  fd: number,
  kind: Kind,
  stats: BigIntStats,
  tree: Tree,
): Omit<Resource, 'paths' | 'target'> {
  // Go's library reads no xattrs from the other kinds, and would call them missing.
  const xattrs = kind === 'file' || kind === 'directory' ? readXattrs(fd) : new Map();
  unmapCapability(xattrs, tree);
  return {
    kind,
    permissions: Number(stats.mode) & 0o7777,
    uid: inContainer(Number(stats.uid), tree.uidMappings),
    gid: inContainer(Number(stats.gid), tree.gidMappings),
    size: kind === 'file' ? Number(stats.size) : 0,
    digests: [],
    ...splitDevice(kind === 'char' || kind === 'block' ? stats.rdev : 0n),
    xattrs,
  };
}

/** Follows no link, even in a tree that changes meanwhile. The root itself is not a resource. */
export async function scan(tree: Tree, digester: Digester): Promise<Resource[]> {
  const resources: Resource[] = [];
  const linked = new Map<string, Resource>();
  let count = 0;

  /** Gives the names in a directory. */
  async function add(folder: number, name: Bytes, fd: number, path: Bytes): Promise<Bytes[]> {
    if (path.length > MAX_PATH_BYTES || ++count > MAX_PATHS)
      throw new DavitError(
        'ResourceExhausted',
        `a tree may have ${MAX_PATHS} paths of ${MAX_PATH_BYTES} bytes`,
      );
    const stats = fstatSync(fd, { bigint: true });
    const kind = KINDS[Number(stats.mode) >> 12];
    if (!kind) return [];
    const inode = `${stats.dev}:${stats.ino}`;
    const resource = linked.get(inode) ?? { ...describe(fd, kind, stats, tree), paths: [], target: '' };
    if (resource.paths.push(path) === 1) resources.push(resource);
    if (kind === 'directory') return readdirSync(pathOf(fd), 'latin1');
    if (kind === 'symlink') resource.target = readlinkSync(within(folder, name), 'latin1');
    else if (stats.nlink > 1n) linked.set(inode, resource);
    if (kind === 'file' && resource.digests.length === 0)
      resource.digests = await digester(resource, () => blocksOf(fd, resource.size, tree.signal));
    return [];
  }

  async function visit(folder: number, parent: Bytes, names: Bytes[]): Promise<void> {
    for (const name of names) {
      await giveWay(tree.signal);
      const path = `${parent}/${name}`;
      let fd: number;
      try {
        fd = hold(folder, name);
      } catch (error) {
        if (errnoOf(error) === 'ENOENT') continue;
        throw failureAt(path, error);
      }
      try {
        const children = await add(folder, name, fd, path).catch((error: unknown) => {
          throw failureAt(path, error);
        });
        await visit(fd, path, children);
      } finally {
        closeSync(fd);
      }
    }
  }

  await closing(openRoot(tree.path), (root) => visit(root, '', readdirSync(pathOf(root), 'latin1')));
  for (const { paths } of resources) paths.sort(byBytes);
  return resources.sort((a, b) => byBytes(firstPath(a), firstPath(b)));
}
