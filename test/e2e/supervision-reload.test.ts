// Where a test waits on a plugin's state, no workload has prompted the change: the watcher saw it.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { eventually, ok, tool } from '../support/index.ts';
import { supervised } from '../support/supervised.ts';

const CONFIG = 'etc/nri/conf.d/moody.conf';
const MANIFEST = 'etc/nri/plugins.d/moody.toml';
const moody = tool('nri-moody');
const { daemon, cri, status, until, runPod } = await supervised({
  config: '[nri]\nplugin_wait_timeout = "10s"\nplugin_request_timeout = "30s"\n',
});
const pod = await runPod();
const mood = () => cri.output(pod, 'echo $MOOD$NRI_PLUGIN');
const ready = (other?) => until('moody', ({ state, pid }) => state === 'ready' && pid !== other);
const remove = (path) => rmSync(daemon.path(path), { recursive: true });

test('an executable is started, replaced and stopped as its file comes, changes and goes', async () => {
  daemon.installPlugin('10-moody', tool('nri-env'));
  const first = await ready();
  assert.equal(await mood(), 'moody');
  daemon.installPlugin('10-moody', moody);
  const second = await ready(first.pid);
  assert.equal(await mood(), 'plain');
  remove('opt/nri/bin/10-moody');
  await eventually(async () => !(await status('moody')) && !existsSync(`/proc/${second.pid}`));
  assert.equal(await mood(), '');
});

test('one that is copied slowly starts once it is whole', async () => {
  const binary = readFileSync(moody);
  const path = daemon.write('opt/nri/bin/10-moody', binary.subarray(0, 10), 0o755);
  await until('moody', ({ lastError }) => /half copied/.test(lastError));
  await eventually(() => writeFileSync(path, binary));
  await ready();
  // It may have come up by a retry, with the watcher's restart still to follow. A workload takes that up.
  assert.equal(await mood(), 'plain');
});

test('a new config restarts it, and a broken one leaves the last good one in force', async () => {
  const { pid } = await ready();
  daemon.write(CONFIG, 'glad');
  await ready(pid);
  assert.equal(await mood(), 'glad');
  const broken = [
    ['reject', /no such mood.*last good/],
    ['exit', /cannot bear.*last good/],
    [Buffer.from([0x61, 0xe9, 0x0a]), /moody\.conf.*last good/],
  ];
  for (const [text, why] of broken) {
    daemon.write(CONFIG, text);
    await until('moody', ({ lastError }) => why.test(lastError));
    assert.equal(await mood(), 'glad');
    assert.match(daemon.log(), why);
    daemon.write(CONFIG, 'glad');
    assert.equal(await mood(), 'glad');
    assert.equal((await status('moody')).lastError, '');
  }
  daemon.write('etc/nri/conf.d/10-moody.conf', 'exact');
  assert.equal(await mood(), 'exact');
  remove('etc/nri/conf.d/10-moody.conf');
  remove(CONFIG);
  assert.equal(await mood(), 'plain');
});

test('a plugin whose config was never readable does not run without it', async () => {
  daemon.write(CONFIG, Buffer.from([0x61, 0xe9, 0x0a]));
  assert.equal(await mood(), '');
  const { state, lastError } = await status('moody');
  assert.equal(state, 'refused');
  assert.match(lastError, /moody\.conf.*UTF-8/);
  remove(CONFIG);
  assert.equal(await mood(), 'plain');
});

test('a manifest takes effect without a restart, and a broken edit changes nothing', async () => {
  const { pid } = await ready();
  daemon.write(MANIFEST, 'allow = ["mounts"]');
  await assert.rejects(mood(), /10-moody.*env/);
  daemon.write(MANIFEST, 'allow = ["env"');
  await until('moody', ({ lastError }) => /moody\.toml, line 1.*last good/.test(lastError));
  assert.match(await ok(daemon.davit(['plugins', 'ls', '-o', 'json'])), /last good/);
  await assert.rejects(mood(), /10-moody.*env/);
  assert.equal((await status('moody')).pid, pid);
  daemon.write(MANIFEST, 'enabled = false');
  await until('moody', ({ state }) => state === 'disabled');
  assert.equal(await mood(), '');
  remove(MANIFEST);
  await ready(pid);
});

test('while its manifest was never valid, no workload goes without the plugin', async () => {
  daemon.write(MANIFEST, 'on_failure = "fial"');
  assert.equal(await mood(), 'plain');
  assert.match((await status('moody')).lastError, /on_failure must be one of.*every workload/);
  daemon.write('opt/nri/bin/10-moody', '#!/bin/sh\nexit 1');
  await assert.rejects(mood(), /needs plugin 10-moody/);
  remove('opt/nri/bin/10-moody');
  assert.equal(await mood(), '');
  remove(MANIFEST);
});

test('folders that are removed and made again are still watched', async () => {
  daemon.installPlugin('10-moody', moody);
  await ready();
  remove('opt/nri');
  remove('etc/nri');
  await eventually(async () => !(await status('moody')));
  daemon.installPlugin('10-moody', moody);
  const { pid } = await ready();
  daemon.write(CONFIG, 'again');
  await ready(pid);
  // Changes within the new folders, which a watch on their parents would miss.
  for (const change of [() => remove(CONFIG), () => daemon.installPlugin('10-moody', moody)]) {
    const before = await ready();
    await setTimeout(500);
    change();
    await ready(before.pid);
  }
});

test('a config that is a link follows its target', async () => {
  const target = daemon.write('elsewhere/mood', 'linked');
  mkdirSync(daemon.path('etc/nri/conf.d'), { recursive: true });
  symlinkSync(target, daemon.path(CONFIG));
  assert.equal(await mood(), 'linked');
  daemon.write('elsewhere/mood', 'moved');
  assert.equal(await mood(), 'moved');
  await cri.removeAll();
});
