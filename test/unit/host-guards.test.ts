import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { containerSubject, podSubject, startBench } from '../support/host-bench.ts';
import { checkout } from '../support/tools.ts';

const pod = podSubject('pod');

test('a plugin with an allow list evicts only if the list says so', async (t) => {
  const { connect, create, write, until, evictions } = await startBench(t, {
    'etc/nri/plugins.d/p.toml': 'allow = ["env"]',
  });
  await create(containerSubject('victim', pod));
  const evict = [{ containerId: 'victim' }];
  const { runtime } = await connect('10-p', ['createContainer'], { createContainer: () => ({ evict }) });
  await until('p', ({ state }) => state === 'ready');
  const refusal = { code: 'PermissionDenied', message: /10-p may not evict.*add "evictions"/ };
  await assert.rejects(runtime.updateContainers({ evict }), refusal);
  await assert.rejects(create(containerSubject('first', pod)), refusal);
  assert.deepEqual(evictions, []);

  write('etc/nri/plugins.d/p.toml', 'allow = ["evictions"]');
  await create(containerSubject('second', pod));
  await runtime.updateContainers({ evict });
  assert.deepEqual(evictions, ['victim', 'victim']);
});

/** Notes each config, and is killed in Configure the first `kills` times that it sees it. */
const FRAIL = `#!/usr/bin/env node
const { appendFileSync, readFileSync } = process.getBuiltinModule('node:fs');
const log = process.env.DAVIT_PREFIX + '/seen';
import(${JSON.stringify(join(checkout, 'dist/sdk/index.js'))}).then(({ runPlugin }) => runPlugin({
  name: 'frail',
  configure({ config: { kills } }) {
    appendFileSync(log, String(kills));
    if (readFileSync(log, 'utf8').split(kills).length - 1 <= kills) process.kill(process.pid, 'SIGKILL');
  },
  runPodSandbox() {},
}));
`;

test('a kill in Configure does not count against a new config, until it is the third', async (t) => {
  const config = 'etc/nri/conf.d/frail.conf';
  const { prefix, write, until } = await startBench(t, {
    'opt/nri/bin/10-frail': FRAIL,
    [config]: 'kills: 0',
  });
  const seen = () => readFileSync(join(prefix, 'seen'), 'utf8');
  const settles = (configs) => until('frail', ({ state }) => state === 'ready' && seen() === configs);
  await settles('0');
  write(config, 'kills: 1');
  await settles('011');
  write(config, 'kills: 9');
  assert.match((await settles('0119991')).lastError, /SIGKILL.*last good config/);
});
