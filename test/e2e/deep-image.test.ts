import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { test } from 'node:test';
import { layerFromTar } from '../support/images.ts';
import { assertNothingLeft, busybox, fixture, ok, scratch } from '../support/index.ts';
import { makeTar } from '../support/tar.ts';

// The daemon's prefix is made in TMPDIR, and each layer's path in the mount's options starts with it.
// It is as long as the sockets' paths allow.
const LONGEST = 107 - '/run/davit/davit.sock.ttrpc'.length;
process.env.TMPDIR = `${scratch()}/`.padEnd(LONGEST - '/dXXXXXX'.length, 'p');
mkdirSync(process.env.TMPDIR);
const { daemon, registry } = await fixture();

test('an image of 127 layers runs, under the longest prefix', async () => {
  const layers = Array.from({ length: 126 }, (_, index) =>
    layerFromTar(makeTar([{ name: `d/${index}` }, { name: 'top', data: `${index}` }])),
  );
  const image = await registry.push('deep:latest', busybox({ layers }));
  const script = 'echo > /d/new && echo $(ls /d | wc -l) $(cat /top)';
  assert.equal(daemon.prefix.length, LONGEST);
  assert.equal(
    await ok(daemon.davit(['run', '--rm', '--network', 'none', image, 'sh', '-c', script])),
    '127 125',
  );
  await assertNothingLeft(daemon);
});
