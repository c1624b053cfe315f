// `davit continuity …`.
import { isUtf8 } from 'node:buffer';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { DavitError, defineCommand, type Plugin, withRootfs } from 'davit/sdk';
import { apply } from './apply.ts';
import type { Config } from './config.ts';
import { decodeManifest, encodeManifest, MAX_MANIFEST_BYTES } from './format.ts';
import { byBytes, byPath, firstPath, octal, type Resource, shown, toBuffer } from './resource.ts';
import { type Digester, scan, type Tree } from './scan.ts';
import { isDigest, Store } from './store.ts';
import { differences, digestsOf } from './verify.ts';

const TREE_OPTIONS = {
  image: { value: 'REF', help: 'read this image in place of a folder' },
  container: { value: 'NAME', help: 'read this container in place of a folder' },
} as const;
const APPLY_OPTIONS = {
  container: { value: 'NAME', help: 'change this container in place of a folder' },
  image: { value: 'REF', help: 'refused: an image cannot change' },
} as const;
const BUILD_OPTIONS = {
  ...TREE_OPTIONS,
  file: { short: 'f', value: 'FILE', help: 'also write the manifest to FILE' },
  'no-data': { help: 'do not store file data, which only apply needs' },
} as const;

interface Choice {
  flags: { image: string | undefined; container: string | undefined };
  namespace: string;
  writable?: boolean;
}

const OTHER_TREES = 'for an image or a container, give --image or --container';

const digestOnly: Digester = (_file, read) => digestsOf(read(), ['sha256']);

function withTree<T>(
  { flags: { image, container }, namespace, writable }: Choice,
  folder: string | undefined,
  read: (tree: Tree) => Promise<T>,
): Promise<T> {
  if ([folder, image, container].filter((given) => given !== undefined).length !== 1)
    throw new DavitError('InvalidArgument', 'give one of a folder, --image and --container');
  if (folder !== undefined) {
    if (writable && folder && !existsSync(folder)) mkdirSync(folder, { recursive: true });
    if (statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return read({ path: folder });
    throw new DavitError('InvalidArgument', `${JSON.stringify(folder)} is not a folder; ${OTHER_TREES}`);
  }
  return withRootfs(
    image === undefined ? { container: container ?? '', namespace, writable } : { image, namespace },
    read,
  );
}

function readManifestFile(path: string): Buffer {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile())
    throw new DavitError('NotFound', `${path} is neither a manifest file nor a whole digest`);
  if (stats.size > MAX_MANIFEST_BYTES) throw new DavitError('InvalidArgument', `${path} is over 256 MiB`);
  return readFileSync(path);
}

function load(name: string, config: Config): Resource[] {
  return isDigest(name) ? new Store(config).manifest(name) : decodeManifest(readManifestFile(name), name);
}

function warnOfRawNames(resources: Resource[]): void {
  const raw = resources
    .flatMap(({ paths, target, xattrs }) => [...paths, target, ...xattrs.keys()])
    .find((name) => !isUtf8(toBuffer(name)));
  if (raw) console.error(`${shown(raw)} is not UTF-8, so Go's continuity library will refuse this manifest`);
}

const build = defineCommand<Config, typeof BUILD_OPTIONS>({
  summary: 'Store the manifest and data of a folder, image or container, and print its digest',
  operands: ['[FOLDER]'],
  options: BUILD_OPTIONS,
  async run(event): Promise<void> {
    const { flags, operands, config, print } = event;
    if (flags.file === '-')
      throw new DavitError('InvalidArgument', '--file takes a path: the digest goes to standard output');
    const store = new Store(await config());
    const keep: Digester = async (_file, read) => [await store.putFile(read())];
    const resources = await withTree(event, operands[0], (tree) =>
      scan(tree, flags['no-data'] ? digestOnly : keep),
    );
    const bytes = encodeManifest(resources);
    warnOfRawNames(resources);
    if (flags.file !== undefined) writeFileSync(flags.file, bytes);
    await print(await store.putManifest(bytes));
  },
});

const importFile = defineCommand<Config>({
  summary: 'Store a manifest that was built elsewhere, and print its digest',
  operands: ['FILE'],
  async run({ operands: [file = ''], config, print }): Promise<void> {
    const bytes = readManifestFile(file);
    decodeManifest(bytes, file);
    await print(await new Store(await config()).putManifest(bytes));
  },
});

const list = defineCommand<Config, typeof TREE_OPTIONS>({
  summary: 'List the paths of a manifest, folder, image or container',
  operands: ['[MANIFEST_OR_FOLDER]'],
  options: TREE_OPTIONS,
  listing: true,
  async run(event): Promise<void> {
    const [name] = event.operands;
    const isTree = event.flags.image ?? event.flags.container;
    const resources =
      name === undefined || isTree || statSync(name, { throwIfNoEntry: false })?.isDirectory()
        ? await withTree(event, name, (tree) => scan(tree, digestOnly))
        : load(name, await event.config());
    const rows = [...byPath(resources)]
      .sort(([a], [b]) => byBytes(a, b))
      .map(([path, resource]) => {
        const { paths: _paths, permissions, target, xattrs, ...plain } = resource;
        return {
          path: shown(path),
          ...plain,
          mode: octal(permissions),
          target: shown(target),
          hardLinkTo: path === firstPath(resource) ? '' : shown(firstPath(resource)),
          xattrs: Object.fromEntries([...xattrs].map(([key, data]) => [shown(key), data.toString('base64')])),
        };
      });
    await event.table(rows, {
      KIND: ({ kind }) => kind,
      MODE: ({ mode }) => mode,
      OWNER: ({ uid, gid }) => `${uid}:${gid}`,
      SIZE: ({ kind, size, major, minor }) =>
        kind === 'char' || kind === 'block' ? `${major},${minor}` : `${size}`,
      PATH: ({ path, target, hardLinkTo }) =>
        path + (target && ` -> ${target}`) + (hardLinkTo && ` = ${hardLinkTo}`),
    });
  },
});

const verify = defineCommand<Config, typeof TREE_OPTIONS>({
  summary: 'List where a folder, image or container differs from a manifest',
  operands: ['MANIFEST', '[FOLDER]'],
  options: TREE_OPTIONS,
  listing: true,
  async run(event): Promise<number> {
    const [name = '', folder] = event.operands;
    const manifest = load(name, await event.config());
    const found = await withTree(event, folder, (tree) => differences(manifest, tree));
    const rows = found.map(({ path, problem }) => ({ path: shown(path), problem }));
    if (rows.length > 0 || (event.flags as { output?: string }).output === 'json')
      await event.table(rows, { PATH: ({ path }) => path, DIFFERENCE: ({ problem }) => problem });
    return rows.length > 0 ? 1 : 0;
  },
});

const applyToTree = defineCommand<Config, typeof APPLY_OPTIONS>({
  summary: 'Make a folder or container match a manifest, with file data from the store',
  operands: ['MANIFEST', '[FOLDER]'],
  options: APPLY_OPTIONS,
  async run({ operands: [name = '', folder], flags, namespace, config, print }): Promise<void> {
    if (flags.image !== undefined) {
      const cause = 'an image cannot be changed, as its digest fixes its files';
      throw new DavitError('InvalidArgument', `${cause}; apply to a folder or a --container`);
    }
    const settings = await config();
    const manifest = load(name, settings);
    const changed = await withTree({ flags, namespace, writable: true }, folder, (tree) =>
      apply(manifest, tree, new Store(settings)),
    );
    await print(`${changed} changed`);
  },
});

export const commands: NonNullable<Plugin<Config>['commands']> = {
  'continuity build': build,
  'continuity import': importFile,
  'continuity ls': list,
  'continuity verify': verify,
  'continuity apply': applyToTree,
};
