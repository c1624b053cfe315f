import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { NamespaceMode } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, fixture } from '../support/index.ts';
import { scratch, tool, writeFile } from '../support/tools.ts';

const calls = join(scratch(), 'calls');
/** A runc that notes each command. `--root DIR` comes first. */
const noting = (runc) =>
  writeFile(join(scratch(), 'runc'), `#!/bin/sh\necho $3 >>${calls}\nexec ${runc} "$@"\n`);
const RUNTIMES = { debian: 'runc', pinned: tool('runc') };
const { daemon, image } = await fixture({
  config: Object.entries(RUNTIMES)
    .map(([name, runc]) => `runtime_handlers.${name}.oci_runtime = "${noting(runc)}"`)
    .join('\n'),
});
const cri = await criClient(daemon, image);
after(() => cri.close());

async function commandsDuring(work) {
  writeFile(calls, '');
  await work();
  await cri.removeAll();
  await assertNothingLeft(daemon);
  return readFileSync(calls, 'utf8').match(/^(create|start|delete)$/gm);
}

for (const [runtimeHandler, runc] of Object.entries(RUNTIMES)) {
  async function start(script, pid) {
    const linux = { securityContext: { namespaceOptions: { network: NamespaceMode.NODE, pid } } };
    const config = { metadata: { name: 'p' }, linux };
    const { podSandboxId } = await cri.runtime.runPodSandbox({ config, runtimeHandler });
    return cri.start(podSandboxId, script, { linux });
  }

  test(`${runtimeHandler} runc only creates a plain container, and still knows that it runs`, async () => {
    const commands = await commandsDuring(async () => {
      const id = await start('sleep 600', NamespaceMode.CONTAINER);
      const state = execFileSync(runc, ['--root', daemon.path('run/davit/runtimes/runc'), 'state', id]);
      assert.equal(JSON.parse(state.toString()).status, 'running');
    });
    assert.deepEqual(commands, ['create']);
  });

  test(`${runtimeHandler} runc deletes a container that leaves a process behind`, async () => {
    const commands = await commandsDuring(async () => {
      const id = await start('sleep 600 <&- >&- 2>&- & exit 3', NamespaceMode.POD);
      assert.equal((await cri.exited(id)).exitCode, 3);
    });
    assert.deepEqual(commands, ['create', 'delete']);
  });
}
