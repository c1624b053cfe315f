// The core knows no capability: it builds and runs from a copy of the source that has no plugins/.
import assert from 'node:assert/strict';
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertNothingLeft, checkout, fixture, ok, run, scratch } from '../support/index.ts';

const copy = scratch();
for (const part of ['.ci', 'core', 'proto', 'package.json', 'tsconfig.json']) {
  cpSync(join(checkout, part), join(copy, part), { recursive: true });
}
symlinkSync(join(checkout, 'node_modules'), join(copy, 'node_modules'));
await ok(run(process.execPath, ['--import', 'tsx', '.ci/build.ts'], { cwd: copy }));

const spec = {
  cdiVersion: '0.6.0',
  kind: 'a.com/b',
  devices: [{ name: 'c', containerEdits: { env: ['A=1'] } }],
};
const { daemon, image } = await fixture({
  command: [process.execPath, join(copy, 'dist/davit.js')],
  files: { 'etc/cdi/a.json': JSON.stringify(spec) },
});

test('the build has no plugins, nor their commands', async () => {
  assert.equal(existsSync(join(copy, 'dist/plugins')), false);
  assert.deepEqual(JSON.parse(await ok(daemon.davit(['plugins', 'ls', '-o', 'json']))), []);
  await assert.rejects(ok(daemon.davit(['cdi', 'ls'])), /unknown command/);
});

test('it runs a container', async () => {
  assert.equal(await ok(daemon.davit(['run', '--rm', image, 'echo', 'hello'])), 'hello');
  await assertNothingLeft(daemon);
});

test('--device fails, though a spec describes the device', async () => {
  const { code, stdout, stderr } = await daemon.davit([
    'run',
    '--rm',
    '--device',
    'a.com/b=c',
    image,
    'echo',
    'ran',
  ]);
  assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
  assert.match(stderr, /no plugin resolves CDI device a\.com\/b=c/);
  await assertNothingLeft(daemon);
});
