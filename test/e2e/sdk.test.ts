import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertNothingLeft, eventually, fixture, ok, run, scratch, writeFile } from '../support/index.ts';
import { checkout } from '../support/tools.ts';

const { daemon, image } = await fixture();
const script = (body) =>
  `#!/usr/bin/env node\nimport * as sdk from ${JSON.stringify(join(checkout, 'dist/sdk/index.js'))};\n${body}`;

const external = writeFile(
  join(scratch(), 'external.mjs'),
  script(`await sdk.runPlugin({
    name: 'outsider',
    config: { schema: { type: 'object', required: ['word'], properties: { word: { type: 'string' } } } },
    synchronize: ({ containers }) => console.log('synchronized', containers.length),
    shutdown: () => console.log('shutdown'),
    createContainer: ({ adjust, config }) => adjust.setEnv('WORD', config.word),
  });`),
);

const stdinPlugin = writeFile(
  join(scratch(), 'stdin.mjs'),
  script(`import { appendFileSync } from 'node:fs';
  const hook = (state) => ({ config, isPod, pid, results, resources, annotation, setMetadata }) => {
    console.log('this must not spoil the result');
    if (annotation('refuse') !== undefined) throw new Error(annotation('refuse'));
    setMetadata('from', config.tag);
    setMetadata('limit', String(resources.memory?.limit));
    if (isPod || !config.log) return;
    appendFileSync(config.log, [state, state === 'create' && pid > 0, results[0].metadata.from] + '\\n');
  };
  await sdk.runStdinPlugin({
    name: 'noter',
    config: { schema: { type: 'object', properties: { tag: { type: 'string', default: 'untagged' } } } },
    create: hook('create'),
    delete: hook('delete'),
  });`),
);

test('an external plugin waits for the daemon, and reconnects after its restart', async (t) => {
  await daemon.stop();
  const config = writeFile(join(scratch(), 'config.yaml'), 'word: kept');
  const plugin = spawn(external, ['-socket-path', daemon.nriSocket, '--config', config]);
  t.after(() => plugin.kill('SIGKILL'));
  let output = '';
  for (const stream of [plugin.stdout, plugin.stderr]) stream.on('data', (text) => (output += text));
  await eventually(() => output.includes('trying again'));
  await daemon.start();
  await eventually(() => output.includes('synchronized 0'));
  await ok(daemon.davit(['run', '-d', '--name', 'survivor', image, 'sleep', '600']));

  await daemon.restart('SIGKILL');
  await eventually(() => output.includes('synchronized 1'));
  assert.equal(await ok(daemon.davit(['run', '--rm', image, 'sh', '-c', 'echo $WORD'])), 'kept');
  plugin.kill('SIGTERM');
  assert.deepEqual(await once(plugin, 'close'), [0, null]);
  assert.deepEqual(output.match(/^s.*/gm), ['synchronized 0', 'shutdown', 'synchronized 1', 'shutdown']);
  await ok(daemon.davit(['rm', '-f', 'survivor']));
  await assertNothingLeft(daemon);
});

test('an external plugin refuses bad flags and config in one line', async () => {
  const config = writeFile(join(scratch(), 'config.yaml'), 'word: [1]');
  for (const [args, message] of [
    [['--config', config], /config.yaml: word must be string/],
    [[], /--config FILE\): word is required/],
    [['--idx', '7'], /two digits/],
    [['--what'], /the flags are/],
  ]) {
    const { code, stderr } = await run(external, ['--socket-path', daemon.nriSocket, ...args]);
    assert.equal(code, 1);
    assert.match(stderr, /^outsider: .*\n$/);
    assert.match(stderr, message);
  }
});

test('a stdin plugin keeps 64-bit values, and answers bad requests with an error', async () => {
  const invoke = async (input) => JSON.parse(await ok(run(stdinPlugin, ['invoke'], { input })));
  const request = (more) => `{"version":"0.1","state":"create","id":"a",${more}}`;
  assert.deepEqual(await invoke(request('"spec":{"resources":{"memory":{"limit":9223372036854775807}}}')), {
    plugin: 'noter',
    version: '0.1',
    error: '',
    metadata: { from: 'untagged', limit: '9223372036854775807' },
  });
  for (const [input, message] of [
    ['{', /not a JSON request/],
    ['null', /id is required/],
    ['{"id":"a","state":"name"}', /state must be one of/],
    [request('"conf":{"tag":1}'), /conf: tag must be string/],
    [request('"spec":{"annotations":{"refuse":""}}'), /gave no reason/],
  ]) {
    assert.match((await invoke(input)).error, message);
  }
  assert.match((await run(stdinPlugin)).stderr, /this is a stdin plugin/);
});

test('stdin plugins chain under the daemon, and can refuse', async () => {
  const log = daemon.path('noted');
  const plugins = [{ tag: 'first' }, { log }].map((conf) => ({ type: 'noter', conf }));
  daemon.installPlugin('noter', stdinPlugin);
  daemon.write('etc/nri/resource.d/noter.conf', JSON.stringify({ version: '0.1', plugins }));
  await ok(daemon.davit(['run', '--rm', image, 'true']));
  assert.equal(readFileSync(log, 'utf8'), 'create,true,first\ndelete,false,first\n');
  const refused = await daemon.davit(['run', '--rm', '-a', 'refuse=not today', image, 'true']);
  assert.match(refused.stderr, /noter failed create: not today/);
  await assertNothingLeft(daemon);
});
