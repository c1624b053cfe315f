// Makes a tree match a manifest.
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { DavitError } from 'davit/sdk';
import { closing, failureAt, hold, makeNode, openRoot, pathOf, replaceXattrs, within } from './handles.ts';
import {
  type Bytes,
  byPath,
  firstPath,
  nameOf,
  parentOf,
  type Resource,
  shown,
  toBuffer,
} from './resource.ts';
import type { Tree } from './scan.ts';
import type { Store } from './store.ts';
import { compare, resolve, survey } from './verify.ts';

const { O_DIRECTORY, S_IFBLK, S_IFCHR, S_IFIFO } = fs.constants;
const NODE_MODES = { pipe: S_IFIFO, char: S_IFCHR, block: S_IFBLK };

/** Fails if any step of the way is a link. */
function holdFolder(root: number, path: Bytes): number {
  let fd = hold(root, '.');
  for (const name of path.split('/').slice(1)) {
    const parent = fd;
    try {
      fd = hold(parent, name, O_DIRECTORY);
    } finally {
      fs.closeSync(parent);
    }
  }
  return fd;
}

/** In this order: a change of owner clears setuid and capabilities. */
function setAttributes(fd: number, { uid, gid, xattrs, permissions }: Resource): void {
  if (fs.fstatSync(fd).isSymbolicLink()) throw new DavitError('Aborted', 'it was replaced meanwhile');
  fs.chownSync(pathOf(fd), uid, gid);
  replaceXattrs(fd, xattrs);
  fs.chmodSync(pathOf(fd), permissions);
}

function makeDirectory(folder: number, name: Bytes): void {
  const existing = fs.lstatSync(within(folder, name), { throwIfNoEntry: false });
  if (existing?.isDirectory()) return;
  if (existing) fs.unlinkSync(within(folder, name));
  fs.mkdirSync(within(folder, name), 0o700);
}

/** Never writes to what is there, which may be a hard link to a file outside. */
async function replace(folder: number, name: Bytes, make: (draft: Bytes) => unknown): Promise<void> {
  const draft = `.continuity-${randomUUID()}`;
  const path = within(folder, name);
  try {
    await make(draft);
    if (fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) fs.rmdirSync(path);
    fs.renameSync(within(folder, draft), path);
  } catch (error) {
    if (fs.lstatSync(within(folder, draft), { throwIfNoEntry: false })) fs.unlinkSync(within(folder, draft));
    throw error;
  }
}

async function create(folder: number, name: Bytes, resource: Resource, store: Store): Promise<void> {
  const { kind } = resource;
  if (kind === 'symlink') {
    fs.symlinkSync(toBuffer(resource.target), within(folder, name));
    fs.lchownSync(within(folder, name), resource.uid, resource.gid);
  } else if (kind === 'file') {
    await closing(fs.openSync(within(folder, name), 'wx', 0o600), async (fd) => {
      if (resource.size > 0) await store.readFile(resource, (chunk) => fs.writeFileSync(fd, chunk));
      setAttributes(fd, resource);
    });
  } else if (kind !== 'directory') {
    makeNode(folder, name, NODE_MODES[kind], resource.major, resource.minor);
    await closing(hold(folder, name), (fd) => setAttributes(fd, resource));
  }
}

async function toChange(manifest: Resource[], tree: Tree): Promise<Resource[]> {
  const wanted = byPath(manifest);
  const found = await survey(wanted, tree);
  const differing = new Set(compare(wanted, found, tree).map(({ path }) => wanted.get(path)));
  const mountPoints = new Set(tree.runtimePaths?.map((path) => resolve(path, found)));
  return manifest.filter((resource) => {
    if (!differing.has(resource)) return false;
    // To replace a mount point would take the mount away from the container.
    const point = resource.paths.find((path) => mountPoints.has(path) && found.has(path));
    if (!point || (resource.kind === 'directory' && found.get(point)?.kind === 'directory')) return true;
    console.error(`${shown(point)} is left as it is: the container has a mount there, or works in it`);
    return false;
  });
}

/** Changes only what differs, and leaves what the manifest does not list. Gives how many resources changed. */
export async function apply(manifest: Resource[], tree: Tree, store: Store): Promise<number> {
  const pending = await toChange(manifest, tree);
  for (const file of pending.filter(({ kind, size }) => kind === 'file' && size > 0)) {
    try {
      store.locate(file);
    } catch (error) {
      throw failureAt(firstPath(file), error);
    }
  }
  const directories = pending.filter(({ kind }) => kind === 'directory');

  await closing(openRoot(tree.path), async (root) => {
    async function at(path: Bytes, work: (folder: number, name: Bytes) => unknown): Promise<void> {
      try {
        await closing(holdFolder(root, parentOf(path)), (folder) => work(folder, nameOf(path)));
      } catch (error) {
        throw failureAt(path, error);
      }
    }
    for (const directory of directories) await at(firstPath(directory), makeDirectory);
    for (const resource of pending.filter(({ kind }) => kind !== 'directory')) {
      const first = firstPath(resource);
      await at(first, (folder, name) =>
        replace(folder, name, (draft) => create(folder, draft, resource, store)),
      );
      for (const link of resource.paths.slice(1)) {
        await closing(holdFolder(root, parentOf(first)), (source) =>
          at(link, (folder, name) =>
            replace(folder, name, (draft) =>
              fs.linkSync(within(source, nameOf(first)), within(folder, draft)),
            ),
          ),
        );
      }
    }
    // Last and deepest first, as a mode may shut out whoever is writing.
    for (const directory of directories.reverse()) {
      await at(firstPath(directory), (folder, name) =>
        closing(hold(folder, name, O_DIRECTORY), (fd) => setAttributes(fd, directory)),
      );
    }
  });
  return pending.length;
}
