import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { test } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { UNPACK_LABEL } from '../../core/snapshots/contract.ts';
import { Snapshots } from '../../core/snapshots/snapshots.ts';
import { Store } from '../../core/store/store.ts';
import { snapshotterContract } from '../support/snapshotter-contract.ts';

function newOptions() {
  const paths = resolvePaths(mkdtempSync(`${tmpdir()}/snapshots-`));
  return { paths, store: new Store(paths.dataDir), log: console };
}

const shared = new Snapshots(newOptions());
for (const name of shared.names()) snapshotterContract(name, () => shared.get(name));

test('snapshotters are found by name', async () => {
  const snapshots = new Snapshots(newOptions());
  const native = await shared.get('native');
  snapshots.attach({ names: () => ['native', 'outside'], refresh: async () => {}, open: () => native });
  assert.equal(await snapshots.get('outside'), await snapshots.get('outside'));
  assert.equal(await snapshots.get(''), await snapshots.get('overlayfs'));
  await assert.rejects(snapshots.get('zfs'), /"zfs"; use one of overlay, native, outside/);
  assert.deepEqual(snapshots.names(), ['overlay', 'native', 'outside']);
});

test('recovery drops crashed unpacks and folders with no record', async () => {
  const options = newOptions();
  const root = `${options.paths.dataDir}/snapshots/overlay`;
  const before = await new Snapshots(options).get('overlay');
  await before.prepare('ns', 'key', '');
  await before.commit('ns', 'base', 'key');
  await before.prepare('ns', 'crashed', 'base', { [UNPACK_LABEL]: 'x' });
  mkdirSync(`${root}/3/fs`, { recursive: true });

  const restarted = new Snapshots(options);
  await restarted.recover();
  assert.deepEqual(readdirSync(root), ['1']);
  await (await restarted.get('overlay')).remove('ns', 'base');
  assert.deepEqual(readdirSync(root), []);
});
