// Compares a tree with a manifest.
import { createHash } from 'node:crypto';
import {
  type Bytes,
  byBytes,
  byPath,
  firstPath,
  HOST_XATTR,
  octal,
  parentOf,
  type Resource,
  shown,
} from './resource.ts';
import { scan, type Tree } from './scan.ts';

export interface Difference {
  path: Bytes;
  problem: string;
}

type Index = Map<Bytes, Resource>;

const LINK_LIMIT = 40;

const algorithmOf = (digest: string): string => digest.slice(0, digest.indexOf(':'));

export async function digestsOf(blocks: AsyncIterable<Buffer>, algorithms: string[]): Promise<string[]> {
  const hashes = [...new Set(algorithms)].map((name) => ({ name, hash: createHash(name) }));
  for await (const block of blocks) for (const { hash } of hashes) hash.update(block);
  return hashes.map(({ name, hash }) => `${name}:${hash.digest('hex')}`);
}

function problemsOf(wanted: Resource, found: Resource): string[] {
  if (wanted.kind !== found.kind) return [`${found.kind}, not ${wanted.kind}`];
  const problems: string[] = [];
  const check = (what: string, read: (resource: Resource) => string | number): void => {
    if (read(wanted) !== read(found)) problems.push(`${what} ${read(found)}, not ${read(wanted)}`);
  };
  if (wanted.kind === 'symlink') check('target', ({ target }) => shown(target));
  else check('mode', ({ permissions }) => octal(permissions));
  check('owner', ({ uid, gid }) => `${uid}:${gid}`);
  if (wanted.kind === 'char' || wanted.kind === 'block')
    check('device', ({ major, minor }) => `${major}:${minor}`);
  if (wanted.kind === 'file') {
    check('size', ({ size }) => size);
    if (wanted.size === found.size && !wanted.digests.every((digest) => found.digests.includes(digest)))
      problems.push('content');
  }
  for (const name of new Set([...wanted.xattrs.keys(), ...found.xattrs.keys()])) {
    const [one, other] = [wanted.xattrs.get(name), found.xattrs.get(name)];
    if (name !== HOST_XATTR && !(one && other?.equals(one))) problems.push(`xattr ${shown(name)}`);
  }
  return problems;
}

/** Where a path leads by the links of this index. */
export function resolve(path: string, index: Index): Bytes {
  const pending = Buffer.from(path).toString('latin1').split('/');
  let current = '';
  let links = 0;
  for (let name = pending.shift(); name !== undefined; name = pending.shift()) {
    if (name === '' || name === '.') continue;
    const next = name === '..' ? parentOf(current) : `${current}/${name}`;
    const { kind, target = '' } = index.get(next) ?? {};
    if (kind === 'symlink' && ++links <= LINK_LIMIT) {
      if (target.startsWith('/')) current = '';
      pending.unshift(...target.split('/'));
    } else current = next;
  }
  return current;
}

/** The runtime makes bare directories, and empty files to mount on. What is in a directory is judged apart. */
function madeByRuntime({ runtimePaths }: Tree, wanted: Index): (path: Bytes, found: Resource) => boolean {
  if (!runtimePaths) return () => false;
  // By the manifest's own links, so that a link added to the tree excuses nothing.
  const points = new Set(runtimePaths.map((path) => resolve(path, wanted)));
  // A snapshot that is a disk image has this from mkfs.
  const folders = new Set<Bytes>(['/lost+found']);
  for (const point of points) for (let path = point; path; path = parentOf(path)) folders.add(path);
  // A default ACL on the parent passes to what is made in it.
  const isInherited = (name: Bytes): boolean => name.startsWith('system.posix_acl_');
  return (path, { kind, size, xattrs, paths }) =>
    [...xattrs.keys()].every(isInherited) &&
    (kind === 'directory'
      ? folders.has(path)
      : kind === 'file' && size === 0 && paths.length === 1 && points.has(path));
}

/** Sorted by path. Unlike Go's library, it also finds paths and xattrs that the manifest lacks. */
export async function differences(manifest: Resource[], tree: Tree): Promise<Difference[]> {
  const wanted = byPath(manifest);
  return compare(wanted, await survey(wanted, tree), tree);
}

/** The tree as it is, with digests only where they could match. */
export async function survey(wanted: Index, tree: Tree): Promise<Index> {
  return byPath(
    await scan(tree, async ({ paths, size }, read) => {
      const listed = wanted.get(paths.at(-1) as Bytes);
      const isWorthReading = listed?.kind === 'file' && listed.size === size;
      return isWorthReading ? digestsOf(read(), listed.digests.map(algorithmOf)) : [];
    }),
  );
}

export function compare(wanted: Index, found: Index, tree: Tree): Difference[] {
  const result: Difference[] = [];
  for (const [path, resource] of wanted) {
    const actual = found.get(path);
    const problems = actual ? problemsOf(resource, actual) : ['missing'];
    const first = found.get(firstPath(resource));
    if (actual && first && first !== actual)
      problems.push(`not a hard link to ${shown(firstPath(resource))}`);
    if (problems.length > 0) result.push({ path, problem: problems.join('; ') });
  }
  const isExcused = madeByRuntime(tree, wanted);
  for (const [path, resource] of found)
    if (!wanted.has(path) && !isExcused(path, resource))
      result.push({ path, problem: 'not in the manifest' });
  return result.sort((a, b) => byBytes(a.path, b.path));
}
