// Opens data that an earlier davit wrote, as after a reboot. Mend a failure in davit, never in the data.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { restore } from '../stored-data/dump.ts';
import { BORROW, DATA_FOLDER, offerWidgets, setUpHost } from '../stored-data/host.ts';
import { assertNothingLeft, checkout, digestOf, eventually, ok, scratch } from '../support/index.ts';

const stored = (name) => readFileSync(join(checkout, 'test/stored-data/format-1', name), 'utf8');
const { image, manifest, note, leased, answers } = JSON.parse(stored('facts.json'));
const daemon = setUpHost();
await restore(stored('data.tsv'), DATA_FOLDER);
await daemon.start();
offerWidgets(daemon, ['w0', 'w1']);
after(() => daemon.stop());

const davit = (...args) => ok(daemon.davit(args));
const ctr = (...args) => ok(daemon.ctr(args));
const crictl = (...args) => ok(daemon.crictl(args));
const json = async (answer) => JSON.parse(await answer);

/** Drops the fields that `earlier` lacks, since a later release may add some. */
function asFarAs(earlier, now) {
  if ([earlier, now].some((value) => typeof value !== 'object' || value === null)) return now;
  if (Array.isArray(now)) return now.map((item, at) => asFarAs(earlier[at], item));
  return Object.fromEntries(Object.keys(earlier).map((key) => [key, asFarAs(earlier[key], now[key])]));
}

test('after a garbage collection, every answer is the one that the writer gave', async () => {
  await ctr('leases', 'create', '--id', 'passing');
  await ctr('leases', 'delete', '--sync', 'passing');
  for (const [question, earlier] of Object.entries(answers)) {
    const [client, ...args] = question.split(' ');
    const now = await json({ davit, ctr }[client](...args));
    assert.deepEqual({ [question]: asFarAs(earlier, now) }, { [question]: earlier });
  }
  assert.match(await ctr('images', 'ls'), /app:stable .*tier=gold/);
  assert.match(await ctr('leases', 'ls'), /held .*purpose=format/);
  for (const digest of [note, leased]) assert.equal(digestOf(await davit('content', 'get', digest)), digest);
});

test('containers keep their exits, logs, limits and files, and those that ran have ended', async () => {
  const [ended, running, onDisk, task] = await json(davit('inspect', 'ended', 'running', 'on-disk', 'task'));
  assert.deepEqual(
    [ended, running, onDisk, task].map(({ exit }) => exit.code),
    [7, 255, 0, 255],
  );
  assert.equal(running.spec.linux.resources.memory.limit, 64 * 2 ** 20);
  assert.deepEqual([await davit('logs', 'ended'), await davit('logs', 'running')], ['out', 'up']);
  const files = async (name) => (await davit('continuity', 'ls', '--container', name)).match(/\/data\/\w+/g);
  assert.deepEqual(await files('ended'), ['/data/changed', '/data/own']);
  assert.deepEqual(await files('on-disk'), ['/data/changed', '/data/kept', '/data/own']);

  const [pod] = (await json(crictl('pods', '--label', 'by=cri', '-o', 'json'))).items;
  assert.deepEqual([pod.metadata.name, pod.state], ['by-cri', 'SANDBOX_NOTREADY']);
  const statusOf = async (name) => {
    const id = await crictl('ps', '-aq', '--pod', pod.id, '--name', name);
    return (await json(crictl('inspect', id))).status;
  };
  const { id, exitCode, annotations } = await statusOf('container-1');
  assert.deepEqual([exitCode, annotations.note, await crictl('logs', id)], [0, 'kept', 'from cri']);
  assert.equal((await statusOf('container-2')).exitCode, 255);
});

test('with no registry, the image runs on each snapshotter and matches its stored manifest', async () => {
  const flags = ['--rm', '--network', 'none', '-a', `continuity.davit.dev/manifest=${manifest}`, ...BORROW];
  for (const where of [[], ['-n', 'team'], ['--snapshotter', 'blockfile']]) {
    const output = await davit('run', ...where, ...flags, image, 'sh', '-c', 'echo $FROM; cat /data/*');
    assert.equal(output, 'image\nchanged top\nkept base');
  }
  const copy = scratch();
  await davit('continuity', 'apply', manifest, copy);
  assert.equal(readFileSync(join(copy, 'data/changed'), 'utf8'), 'changed top\n');
});

test('a Pod starts again with its volumes and the devices that it held', async () => {
  const expected = 'hello open-sesame /dev/gpu1 w1 2 starts';
  await eventually(async () => assert.equal(await davit('logs', 'holder'), expected), 120_000);
  assert.equal(await davit('logs', 'done'), 'finished');
});

test('all of it can be removed', async () => {
  await davit('delete', 'pod', 'holder', 'done');
  await crictl('rmp', '--all', '--force');
  await davit('rm', 'ended', 'running', 'on-disk', 'task');
  await ctr('containers', 'rm', 'task');
  await davit('snapshots', 'rm', 'look', 'by-hand');
  await ctr('leases', 'delete', '--sync', 'held');
  assert.notEqual((await daemon.davit(['content', 'get', leased])).code, 0);
  await assertNothingLeft(daemon);
});

test('a newer format is refused', async () => {
  await daemon.stop();
  await restore('record\tmetadata.mdb\tformat\t/version\t%7f', DATA_FOLDER);
  await assert.rejects(daemon.start(), /holds format 127 .* upgrade davit/);
});
