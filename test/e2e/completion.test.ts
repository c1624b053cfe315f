import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { candidatesFor } from '../../core/cli/completion/candidates.ts';
import { criClient } from '../support/cri-client.ts';
import { checkout, fixture, ok } from '../support/index.ts';

const { daemon, image } = await fixture();
await ok(daemon.davit(['run', '--name', 'website', '--network', 'none', image, 'true']));
const after = (line) => candidatesFor(['--prefix', daemon.prefix, ...line.split(' ')]);

test('Tab completes in an interactive bash', async () => {
  // Answers completion itself, and otherwise shows what Tab made of the line.
  const davit = daemon.write(
    'bin/davit',
    `#!/bin/sh\n[ "$1" = completion ] && exec ${process.execPath} ${checkout}/dist/davit.js "$@"\necho "got $*"`,
  );
  const lines = {
    'pau\t web\t': 'pause website',
    'ima\tl\t': 'images ls',
    'run --netw\tn\t': 'run --network none',
    'ps --output=j\t': 'ps --output=json',
    'run --rm 127\t': `run --rm ${image}`,
    [`run ${image.slice(0, -3)}\t`]: `run ${image}`,
    'apply -f /etc/passw\t': 'apply -f /etc/passwd',
  };
  const PATH = `${dirname(davit)}:${process.env.PATH}`;
  const env = { PATH, DAVIT_PREFIX: daemon.prefix, HOME: daemon.prefix, TERM: 'dumb' };
  const bash = spawn('bash', ['--norc', '-i'], { env, stdio: ['pipe', 'pipe', 'ignore'], detached: true });
  const output = bash.stdout.toArray();
  const typed = Object.keys(lines).map((line) => `davit ${line}\n`);
  bash.stdin.end(`source <(davit completion bash)\n${typed.join('')}`);
  await once(bash, 'exit');
  assert.deepEqual(
    (await output).join('').trim().split('\n'),
    Object.values(lines).map((line) => `got ${line}`),
  );
});

test('answers follow the position on the line', async () => {
  assert.deepEqual(await after('rm -f a '), ['website']);
  assert.deepEqual(await after('completion '), ['bash', 'fish', 'zsh']);
  assert.deepEqual(await after('get a'), ['all']);
  assert.deepEqual(await after('delete po'), ['pods']);
  assert.deepEqual(await after('delete --se'), ['--selector']);
  assert.deepEqual(await after('cd'), ['cdi']);
  for (const line of ['-n other rm ', 'logs website ', 'run --name ', 'run image --r', 'nonsense ']) {
    assert.deepEqual(await after(line), [], line);
  }
});

test('a name that the shell would interpret is not offered, and no daemon is no error', async () => {
  const cri = await criClient(daemon, image);
  const pod = await cri.runPod({ linux: { securityContext: { namespaceOptions: { network: 2 } } } });
  for (const name of ['plain', 'two $words']) await cri.create(pod, 'true', { metadata: { name } });
  assert.deepEqual(await after('-n k8s.io rm '), ['plain']);
  await cri.removeAll();
  cri.close();
  await daemon.stop();
  assert.deepEqual(await after('rm '), []);
});
