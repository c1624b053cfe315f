import assert from 'node:assert/strict';
import fs, { linkSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { createTestHost } from 'davit/testing';
import fc from 'fast-check';
import { SpecCache } from '../../plugins/cdi/cache.ts';
import { cdiPlugin } from '../../plugins/cdi/plugin.ts';
import { scratch, writeFile } from '../support/tools.ts';

const specOf = (value, names = ['a'], kind = 'a.org/x') =>
  JSON.stringify({
    cdiVersion: '0.6.0',
    kind,
    devices: names.map((name) => ({ name, containerEdits: { env: [`${name}=${value}`] } })),
  });

function cacheOf(t, ...folders) {
  const cache = new SpecCache(folders);
  t.after(() => cache.close());
  const env = async (name = 'a.org/x=a') =>
    (await cache.resolve([name])).flatMap((edits) => edits.env).join();
  return { cache, env };
}

test('each rewrite is seen at once, though size and timestamp may not change', async (t) => {
  const folder = scratch();
  const { env } = cacheOf(t, folder);
  for (let value = 100; value < 400; value++) {
    writeFileSync(join(folder, 'a.json'), specOf(value));
    assert.equal(await env(), `a=${value}`);
  }
});

const HALF = 'cdiVersion: 0.6.0\nkind: a.org/x\ndevices:\n- name: a\n  containerEdits:\n    env:\n    - a=1';

test('a save in place is waited for, though its first half is a valid spec', async (t) => {
  const folder = scratch();
  const cache = new SpecCache([folder], 600_000);
  t.after(() => cache.close());
  const fd = fs.openSync(join(folder, 'a.yaml'), 'w');
  fs.writeSync(fd, HALF);
  const resolved = cache.resolve(['a.org/x=a']);
  await setTimeout(100);
  fs.writeSync(fd, '23\n');
  fs.closeSync(fd);
  assert.deepEqual(
    (await resolved).flatMap(({ env }) => env),
    ['a=123'],
  );
});

test('a save that stalls fails its own kinds only, and counts once it ends', async (t) => {
  const [early, late] = [scratch(), scratch()];
  writeFile(join(early, 'a.json'), specOf('early'));
  writeFile(join(late, 'b.json'), specOf('other', ['b'], 'b.org/y'));
  const path = writeFile(join(late, 'a.yaml'), specOf('late'));
  const cache = new SpecCache([early, late], 0);
  t.after(() => cache.close());
  const env = async (name) => (await cache.resolve([name])).flatMap((edits) => edits.env).join();
  assert.equal(await env('a.org/x=a'), 'a=late');
  const fd = fs.openSync(path, 'w');
  await assert.rejects(env('a.org/x=a'), /a\.yaml: it is still open for writing/);
  fs.writeSync(fd, HALF);
  await assert.rejects(env('a.org/x=all'), /still open for writing/);
  assert.equal(await env('b.org/y=b'), 'b=other');
  fs.closeSync(fd);
  assert.equal(await env('a.org/x=a'), 'a=1');
});

test('a folder may appear, be made anew and be swapped for another', async (t) => {
  const [early, late] = [scratch(), join(scratch(), 'deep/cdi')];
  writeFile(join(early, 'a.json'), specOf('early'));
  const { env } = cacheOf(t, early, late);
  assert.equal(await env(), 'a=early');
  for (const value of [1, 2, 3]) {
    rmSync(late, { recursive: true, force: true });
    writeFile(join(late, `${value}.json`), specOf(value));
    assert.equal(await env(), `a=${value}`);
  }
  renameSync(join(late, '..'), join(scratch(), 'away'));
  mkdirSync(late, { recursive: true });
  assert.equal(await env(), 'a=early');
});

for (const link of [symlinkSync, linkSync]) {
  test(`a spec made with ${link.name} follows its target`, async (t) => {
    const [folder, target] = [scratch(), writeFile(join(scratch(), 'target'), specOf(1))];
    link(target, join(folder, 'a.json'));
    const { env } = cacheOf(t, folder);
    assert.equal(await env(), 'a=1');
    writeFileSync(target, specOf(2));
    assert.equal(await env(), 'a=2');
  });
}

test('a change is seen when the kernel’s queue of events overflows', async (t) => {
  const folder = scratch();
  const file = writeFile(join(folder, 'a.json'), specOf(1));
  const { env } = cacheOf(t, folder);
  await env();
  const noise = ['x', 'y'].map((name) => writeFile(join(folder, name), ''));
  for (let count = 0; count < 20_000; count++) fs.chmodSync(noise[count % 2], 0o644);
  writeFileSync(file, specOf(2));
  assert.equal(await env(), 'a=2');
});

test('a duplicate in one folder is a conflict, and neither it nor a broken file costs others', async (t) => {
  const folder = scratch();
  writeFile(join(folder, 'a.json'), specOf(1, ['a', 'b']));
  writeFile(join(folder, 'broken.yaml'), 'kind: [');
  const twin = writeFile(join(folder, 'twin.json'), specOf(2));
  const { env } = cacheOf(t, folder);
  await assert.rejects(env(), /defined in .*a\.json and .*twin\.json/);
  await assert.rejects(env('a.org/x=all'), { code: 'FailedPrecondition' });
  assert.equal(await env('a.org/x=b'), 'b=1');
  rmSync(twin);
  assert.equal(await env('a.org/x=all'), 'a=1,b=1');
  writeFile(twin, specOf(3, ['all']));
  assert.equal(await env('a.org/x=all'), 'all=3');
});

test('among many names and broken files, the error shows those of the kind asked for', async (t) => {
  const folder = scratch();
  for (let count = 0; count < 30; count++) {
    writeFile(join(folder, `${count}.json`), specOf(1, [`d${count}`]));
    writeFile(join(folder, `${count}.yaml`), 'kind: [');
  }
  writeFile(join(folder, 'y.json'), specOf(1, ['a'], 'z.org/x'));
  writeFile(join(folder, 'z.json'), specOf(1, ['b'], 'z.org/x').slice(0, -1));
  const message = /known: z.org\/x=a, .* and 11 more; broken spec \S+z\.json: .* and 26 more$/;
  await assert.rejects(cacheOf(t, folder).env('z.org/x=b'), { message });
});

test('after any changes the cache holds what a fresh reading gives', async () => {
  const names = fc.subarray(['a', 'b', 'c'], { minLength: 1 });
  const text = fc.oneof(
    fc.tuple(fc.nat(9), names).map((parts) => specOf(...parts)),
    fc.constantFrom('{', undefined),
  );
  const change = fc.tuple(fc.nat(1), fc.constantFrom('p.json', 'q.json', 'r.yaml'), text);
  const view = async (cache) => {
    const registry = await cache.current();
    return [registry.devices(), registry.problems()];
  };
  const property = fc.asyncProperty(fc.array(fc.array(change, { maxLength: 3 })), async (batches) => {
    const folders = [scratch(), scratch()];
    const cache = new SpecCache(folders);
    for (const batch of batches) {
      for (const [rank, name, text] of batch) {
        if (text) writeFileSync(join(folders[rank], name), text);
        else rmSync(join(folders[rank], name), { force: true });
      }
      const fresh = new SpecCache(folders);
      assert.deepEqual(await view(cache), await view(fresh));
      fresh.close();
    }
    cache.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test('with 10,000 devices an injection touches only the file that changed', async (t) => {
  const folder = scratch();
  for (let file = 0; file < 1000; file++) {
    const names = Array.from({ length: 10 }, (_, index) => `d${file}-${index}`);
    writeFileSync(join(folder, `${file}.json`), specOf(1, names));
  }
  const { env } = cacheOf(t, folder);
  await env('a.org/x=d0-0');
  const added = writeFile(join(folder, 'new.json'), specOf(2));
  const spies = ['lstatSync', 'openSync', 'readdirSync'].map((name) => t.mock.method(fs, name));
  syncBuiltinESMExports();
  assert.deepEqual([await env(), await env('a.org/x=d999-9')], ['a=2', 'd999-9=1']);
  assert.deepEqual(
    spies.flatMap(({ mock }) => mock.calls.map((call) => call.arguments[0])),
    [added, added, added],
  );
  t.mock.restoreAll();
  syncBuiltinESMExports();
});

test('spec_dirs replaces the folders, and is checked', async (t) => {
  const host = createTestHost();
  t.after(() => host.close());
  const [usual, own] = [scratch(), scratch()];
  writeFile(join(usual, 'a.json'), specOf('usual', ['a', 'b']));
  writeFile(join(own, 'a.json'), specOf('own'));
  const load = (config) => host.load(cdiPlugin([usual]), { config, late: true });
  await assert.rejects(load({ spec_dirs: ['cdi'] }), /spec_dirs\[0\] must be an absolute path/);
  await assert.rejects(load({ specDirs: [own] }), /specDirs is not a known field/);
  await load({ spec_dirs: [own, `${own}/`] });
  assert.equal((await host.run({ cdiDevices: ['a.org/x=a'] })).env.a, 'own');
  await assert.rejects(host.run({ cdiDevices: ['a.org/x=b'] }), /unknown CDI device/);
});
