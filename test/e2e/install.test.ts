// install.prepare.sh has installed the package in both ways, with no compiler on its PATH.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { ACCELERATOR, assertSeesAccelerator, installAccelerator } from '../support/accelerator.ts';
import { assertNothingLeft, busybox, startDaemon, startRegistry } from '../support/index.ts';

const prepared = process.env.DAVIT_TEST_PREPARED;
assert.ok(prepared, 'run this file with .ci/test');
rmSync(join(prepared, 'source'), { recursive: true });

const registry = await startRegistry();
const image = await registry.push('busybox:latest', busybox());
after(registry.stop);

for (const [origin, command] of [
  ['npm pack', 'from-pack/bin/davit'],
  ['a git URL', 'from-git/bin/davit'],
]) {
  test(`installed from ${origin}, it runs a container and brings in a device`, async (t) => {
    const daemon = await startDaemon({ command: [join(prepared, command)] });
    t.after(() => daemon.stop());

    const { code, stdout, stderr } = await daemon.davit([
      'run',
      '--rm',
      image,
      'sh',
      '-c',
      'echo hi; exit 7',
    ]);
    assert.deepEqual({ code, stdout }, { code: 7, stdout: 'hi\n' }, stderr);

    installAccelerator(daemon);
    await assertSeesAccelerator(daemon, image, ['--device', ACCELERATOR]);
    await assertNothingLeft(daemon);
  });
}
