import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { test } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { unpackLayers } from '../../core/images/layers/unpack.ts';
import { withMounts } from '../../core/linux/mount.ts';
import { getXattr, listXattrs } from '../../core/linux/xattr.ts';
import { Snapshots } from '../../core/snapshots/snapshots.ts';
import { Store } from '../../core/store/store.ts';
import { openBlockfile } from '../../plugins/blockfile/open.ts';
import { digestOf, layerFromTar } from '../support/images.ts';
import { ok, run, scratch, writeFile } from '../support/index.ts';
import { randomStack } from '../support/layer-stacks.ts';

const STACKS = Number(process.env.DAVIT_TEST_STACKS ?? 24);
const FIRST_SEED = Number(process.env.DAVIT_TEST_SEED ?? 1);
// Folders that no entry describes get 0777 less the umask from umoci.
process.umask(0o022);

const tempDir = scratch();
const paths = resolvePaths(tempDir);
const snapshots = new Snapshots({ paths, store: new Store(paths.dataDir), log: console });
const disks = { fs_type: 'ext4', scratch_size_mib: 16, mount_options: [], recreate_scratch: false };
const snapshotters = {
  overlay: await snapshots.get('overlay'),
  native: await snapshots.get('native'),
  blockfile: await openBlockfile({ ...disks, root_path: scratch() }),
};

/** Everything that a container could see of a tree, by path. */
function describeTree(root) {
  const tree = {};
  const firstNames = new Map();
  const visit = (name) => {
    const path = Buffer.from(`${root}/${name}`, 'latin1');
    const stats = fs.lstatSync(path);
    const inode = `${stats.dev}:${stats.ino}`;
    if (!firstNames.has(inode)) firstNames.set(inode, name);
    tree[name] = {
      mode: stats.mode.toString(8),
      owner: `${stats.uid}:${stats.gid}`,
      device: stats.rdev,
      // Every time in the layers is long past.
      time: stats.mtimeMs > 1e12 ? 'now' : stats.mtimeMs,
      xattrs: listXattrs(path)
        .sort()
        .map((key) => `${key}=${getXattr(path, key).toString('hex')}`),
      data: stats.isFile() && digestOf(fs.readFileSync(path)),
      target: stats.isSymbolicLink() && fs.readlinkSync(path, 'latin1'),
      sameAs: firstNames.get(inode),
    };
    if (stats.isDirectory())
      for (const child of fs.readdirSync(path, 'latin1').sort()) visit(`${name}/${child}`);
  };
  visit('.');
  tree['.'] = { mode: tree['.'].mode, owner: tree['.'].owner };
  return tree;
}

/** Takes out the differences that docs/images.md lists. */
function excuse(found, wanted, splitsLinks) {
  for (const [name, entry] of Object.entries(found)) {
    const other = wanted[name];
    if (other?.time === 'now') entry.time = 'now';
    if (splitsLinks && other?.sameAs && wanted[entry.sameAs]?.sameAs === other.sameAs)
      entry.sameAs = other.sameAs;
  }
  return found;
}

function writeLayout(folder, tars) {
  const store = (content, type) => {
    const digest = digestOf(content);
    writeFile(`${folder}/blobs/${digest.replace(':', '/')}`, content);
    return { mediaType: `application/vnd.oci.image.${type}`, digest, size: content.length };
  };
  const layers = tars.map(layerFromTar).map(({ blob, diffId }) => {
    const descriptor = store(blob, 'layer.v1.tar+gzip');
    return {
      descriptor,
      diffId,
      blobPath: Promise.resolve(`${folder}/blobs/${descriptor.digest.replace(':', '/')}`),
    };
  });
  const rootfs = { type: 'layers', diff_ids: layers.map(({ diffId }) => diffId) };
  const config = store(JSON.stringify({ os: 'linux', architecture: 'amd64', rootfs }), 'config.v1+json');
  const manifest = { schemaVersion: 2, config, layers: layers.map(({ descriptor }) => descriptor) };
  const annotations = { 'org.opencontainers.image.ref.name': 'stack' };
  const manifests = [{ ...store(JSON.stringify(manifest), 'manifest.v1+json'), annotations }];
  writeFile(`${folder}/index.json`, JSON.stringify({ schemaVersion: 2, manifests }));
  writeFile(`${folder}/oci-layout`, '{"imageLayoutVersion":"1.0.0"}');
  return layers;
}

async function unpackedBy(snapshotter, namespace, layers) {
  const top = await unpackLayers({ namespace, snapshotter, layers, tempDir });
  const mounts = await snapshotter.prepare(namespace, 'rootfs', top);
  return withMounts(mounts, tempDir, async (root) => describeTree(root));
}

let accepted = 0;
for (let seed = FIRST_SEED; seed < FIRST_SEED + STACKS; seed++) {
  test(`stack ${seed} unpacks as umoci unpacks it, or both refuse it`, async () => {
    const { tars, story, relinks } = randomStack(seed);
    const folder = scratch();
    const layers = writeLayout(`${folder}/image`, tars);
    const [umoci, ...results] = await Promise.all([
      run('umoci', ['unpack', '--image', `${folder}/image:stack`, `${folder}/bundle`]),
      ...Object.values(snapshotters).map((each) =>
        unpackedBy(each, `n${seed}`, layers).catch((error) => error),
      ),
    ]);
    const wanted = umoci.code === 0 && describeTree(`${folder}/bundle/rootfs`);
    if (wanted) accepted++;
    Object.keys(snapshotters).forEach((name, index) => {
      const found = results[index];
      const refused = found instanceof Error;
      assert.equal(refused, !wanted, `${name}: ${refused ? found.message : umoci.stderr}\n${story}`);
      if (refused) return;
      if (name === 'blockfile') delete found['./lost+found'];
      excuse(found, wanted, name === 'overlay' && relinks);
      for (const path of Object.keys({ ...wanted, ...found })) {
        const [ours, theirs] = [found, wanted].map((tree) => JSON.stringify(tree[path]));
        assert.ok(ours === theirs, `${name} at ${path}\ndavit ${ours}\numoci ${theirs}\n${story}`);
      }
    });
    await ok(run('rm', ['-rf', folder]));
  });
}

test('most stacks are valid', (t) => {
  t.diagnostic(`${accepted} of ${STACKS}`);
  assert.ok(accepted > STACKS / 2);
});
