import assert from 'node:assert/strict';
import {
  chmodSync,
  closeSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { matchesGlob, parseManifest } from '../../core/host/files/manifest.ts';
import { containerSubject, podSubject, startBench } from '../support/host-bench.ts';
import { checkout, tool } from '../support/tools.ts';

const goPlugin = readFileSync(tool('nri-env'));
const plain = podSubject('plain');
const asking = podSubject('asking', { 'example.com/accel': '1' });
const neededBy = 'calls = "needed"\n[needed_by]\nannotations = ["example.com/*"]\n';
const envOf = async ({ create }, pod = plain) =>
  (await create(containerSubject('c', pod))).spec.process.env.sort();

test('adding, configuring and removing a plugin each reach the very next workload', async (t) => {
  const bench = await startBench(t);
  const path = bench.write('opt/nri/bin/10-go', goPlugin);
  assert.deepEqual(await envOf(bench), ['NRI_PLUGIN=go']);
  bench.write('etc/nri/conf.d/go.conf', Buffer.from('\ufeffA=1\r\n', 'utf16le'));
  assert.deepEqual(await envOf(bench), ['A=1', 'NRI_PLUGIN=go']);
  bench.write('etc/nri/conf.d/go.conf', Buffer.from([0x41, 0xff, 0xff]));
  assert.deepEqual(await envOf(bench), ['A=1', 'NRI_PLUGIN=go']);
  assert.match(bench.status('go').lastError, /go\.conf: not valid utf-8.*last good/);
  rmSync(path);
  assert.deepEqual(await envOf(bench), []);
});

test('a file in the middle of a save counts as it was before, and one left empty as empty', async (t) => {
  const bench = await startBench(t, { 'opt/nri/bin/10-go': goPlugin });
  const config = bench.write('etc/nri/conf.d/go.conf', 'A=1');
  assert.deepEqual(await envOf(bench), ['A=1', 'NRI_PLUGIN=go']);
  const saving = openSync(config, 'w');
  assert.deepEqual(await envOf(bench), ['A=1', 'NRI_PLUGIN=go']);
  writeSync(saving, 'A=2');
  closeSync(saving);
  assert.deepEqual(await envOf(bench), ['A=2', 'NRI_PLUGIN=go']);

  const manifest = bench.write('etc/nri/plugins.d/go.toml', 'allow = ["mounts"]');
  await assert.rejects(envOf(bench), /may not change env/);
  const emptying = openSync(manifest, 'w');
  await assert.rejects(envOf(bench), /may not change env/);
  closeSync(emptying);
  assert.deepEqual(await envOf(bench), ['A=2', 'NRI_PLUGIN=go']);
});

test('a workload that comes while a save has taken a file away gets the new version', async (t) => {
  const [config, manifest] = ['etc/nri/conf.d/go.conf', 'etc/nri/plugins.d/go.toml'];
  const bench = await startBench(t, { 'opt/nri/bin/10-go': goPlugin, [config]: 'A=1', [manifest]: '' });
  const duringSave = async (file, text) => {
    const path = join(bench.prefix, file);
    renameSync(path, `${path}~`);
    const saved = setTimeout(50).then(() => bench.write(file, text));
    return (await Promise.all([envOf(bench), saved]))[0];
  };
  assert.deepEqual(await duringSave(config, 'A=2'), ['A=2', 'NRI_PLUGIN=go']);
  await assert.rejects(duringSave(manifest, 'allow = ["mounts"]'), /may not change env/);
  rmSync(join(bench.prefix, manifest));
  assert.deepEqual(await envOf(bench), ['A=2', 'NRI_PLUGIN=go']);
});

test('a broken config and a broken manifest are both reported', async (t) => {
  const [config, manifest] = ['etc/nri/conf.d/go.conf', 'etc/nri/plugins.d/go.toml'];
  const bench = await startBench(t, {
    'opt/nri/bin/10-go': goPlugin,
    [config]: 'A=1',
    [manifest]: 'late = false',
  });
  bench.write(config, Buffer.from([0x41, 0xff, 0xff]));
  bench.write(manifest, 'late =');
  await bench.until('go', ({ lastError }) => /go\.toml.*go\.conf/.test(lastError));
});

test('the watcher starts a plugin with no workload to prompt it, on an old stub too', async (t) => {
  const { host, write, until, status } = await startBench(t);
  write('opt/nri/plugins/10-old', readFileSync(tool('nri-env-old')));
  const { pid } = await until('old', ({ state }) => state === 'ready');
  await host.close();
  assert.ok(!existsSync(`/proc/${pid}`));
  assert.equal(status('old').restarts, 0);
});

test('bad files are reported and harm no other plugin', async (t) => {
  const bench = await startBench(t, {
    'opt/nri/bin/10-go': goPlugin,
    'opt/nri/bin/misnamed': '#!/bin/sh\n',
    'opt/nri/bin/20-half': goPlugin.subarray(0, 3),
    'opt/nri/bin/30-crash': '#!/usr/bin/env node\nconsole.error("boom"); process.exit(3)',
    'opt/nri/bin/31-throw': '#!/usr/bin/env node\nthrow new TypeError("the cause")',
    'opt/nri/bin/32-crlf': '#!/usr/bin/env sh\r\n',
    'opt/nri/bin/33-bom': '\ufeff#!/bin/sh\n',
    'etc/nri/plugins.d/10-go.toml': 'allow = []',
    'etc/nri/plugins.d/typo.toml': 'timeuot = "1s"',
    'etc/nri/resource.d/bad.conf': '{',
  });
  chmodSync(bench.write('opt/nri/bin/40-open', goPlugin), 0o777);
  for (const link of ['opt/nri/bin/41-gone', 'etc/nri/plugins.d/moved.toml'])
    symlinkSync('nowhere', join(bench.prefix, link));
  assert.deepEqual(await envOf(bench), ['NRI_PLUGIN=go']);
  const expected = {
    misnamed: /NN-name/,
    half: /half copied/,
    crash: /code 3: boom/,
    throw: /code 1: TypeError: the cause$/,
    open: /chmod go-w/,
    crlf: /Windows line ending/,
    bom: /BOM/,
    gone: /no such file.*41-gone/,
    moved: /no such file.*moved\.toml/,
    '10-go': /rename it go\.toml/,
    typo: /typo\.toml: timeuot/,
    'bad.conf': /bad\.conf/,
  };
  for (const [name, why] of Object.entries(expected))
    await bench.until(name, ({ lastError }) => why.test(lastError));
  assert.equal(bench.host.logs('crash')[0], 'boom');
  assert.throws(() => bench.host.logs('open'), /does not run: .*chmod go-w/);
});

test('a config switch that is on, or in doubt, makes every workload need the plugin', async (t) => {
  const bench = await startBench(t, {
    'bundled/accel/manifest.toml': `start = "on-demand"\n${neededBy}config_switches = ["for_all"]\n`,
    'bundled/accel/main.js': 'console.error("no hardware"); process.exit(1)',
  });
  const config = 'etc/nri/conf.d/accel.conf';
  for (const on of ['for_all: true', '{"for_all": "yes"}', 'for_all: true\nother: [', 'for_all = true']) {
    bench.write(config, on);
    await assert.rejects(envOf(bench), /needs plugin 50-accel.*no hardware/, on);
  }
  for (const off of ['for_all: false', '# for_all: true', 'other: [', '']) {
    bench.write(config, off);
    assert.deepEqual(await envOf(bench), [], off);
  }
});

test('a bundled plugin starts on demand, and a drop-in replaces it', async (t) => {
  const bench = await startBench(t, {
    'bundled/accel/manifest.toml': `index = "70"\nstart = "on-demand"\n${neededBy}`,
    'bundled/accel/main.js': 'console.error("no hardware"); process.exit(1)',
  });
  assert.deepEqual([await envOf(bench), bench.status('accel').state], [[], 'idle']);
  await assert.rejects(envOf(bench, asking), /needs plugin 70-accel.*no hardware/);
  bench.write('opt/nri/bin/10-accel', goPlugin);
  assert.deepEqual(await envOf(bench), ['NRI_PLUGIN=accel']);
  assert.deepEqual(
    bench.host.list().map(({ kind }) => kind),
    ['launched'],
  );
});

test('a config that the plugin rejects leaves the last good one in force', async (t) => {
  const picky = `#!/usr/bin/env -S node --import ${import.meta.resolve('tsx')}
Promise.all(['core/ttrpc/mux', 'core/ttrpc/server', 'core/ttrpc/service', 'core/ttrpc/client', 'proto/gen/nri']
  .map((path) => import(${JSON.stringify(checkout)} + '/' + path + '.ts'))).then((modules) => {
  const { Multiplexer, serveTtrpc, implement, TtrpcClient, PluginService, RuntimeService } = Object.assign({}, ...modules);
  const mux = new Multiplexer(new (require('net').Socket)({ fd: 3 }));
  let value;
  serveTtrpc(mux.open(1), [implement(PluginService, {
    configure({ config }) { if (config === 'bad') throw new Error('nonsense'); value = config; return { events: 8 }; },
    synchronize: () => ({}),
    createContainer: () => ({ adjust: { env: [{ key: 'CONFIG', value }] } }),
  })]);
  new TtrpcClient(mux.open(2)).service(RuntimeService).registerPlugin({});
});`;
  const patient = { plugin_wait_timeout: '1m', plugin_registration_timeout: '1m' };
  const bench = await startBench(
    t,
    { 'opt/nri/bin/10-picky': picky, 'etc/nri/conf.d/picky.conf': 'good' },
    patient,
  );
  assert.deepEqual(await envOf(bench), ['CONFIG=good']);
  bench.write('etc/nri/conf.d/picky.conf', 'bad');
  assert.deepEqual(await envOf(bench), ['CONFIG=good']);
  assert.match(bench.status('picky').lastError, /nonsense.*last good/);
});

test('killing a needed plugin starts no container without it, and fails none that skips it', async (t) => {
  const bench = await startBench(t, { 'opt/nri/bin/10-go': goPlugin, 'etc/nri/plugins.d/go.toml': neededBy });
  for (let round = 0; round < 8; round++) {
    const { pid } = await bench.until('go', ({ state }) => state === 'ready');
    process.kill(pid, 'SIGKILL');
    assert.deepEqual(await Promise.all([envOf(bench, asking), envOf(bench)]), [['NRI_PLUGIN=go'], []]);
  }
  assert.equal(bench.status('go').restarts, 8);
});

const listing = (...plugins) => JSON.stringify({ version: '0.1', plugins });

test('stdin plugins get each state, their conf and earlier results', async (t) => {
  const { host, create, prefix, status } = await startBench(t, {
    'opt/nri/bin/first': '#!/bin/sh\necho \'{"plugin":"first","metadata":{"k":"v"}}\'; exit 1',
    'opt/nri/bin/second': '#!/bin/sh\ncat >>$DAVIT_PREFIX/requests; echo {}',
    'etc/nri/conf.json': listing({ type: 'first' }),
    'etc/nri/resource.d/a.conf': listing({ type: 'second', conf: { n: 1 } }),
  });
  const container = containerSubject('c', plain);
  await host.runPod(plain);
  await create(container);
  for (const hook of ['start', 'postUpdate', 'pause', 'resume', 'stop', 'stop'])
    await host[`${hook}Container`](container);
  await host.stopPod(plain);
  const requests = readFileSync(join(prefix, 'requests'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  assert.deepEqual(
    requests.map(({ state, id }) => `${state} ${id}`),
    ['create plain', 'create c', 'update c', 'pause c', 'resume c', 'delete c', 'delete plain'],
  );
  const { pid, sandboxID, conf, results, spec } = requests[1];
  assert.deepEqual(
    [pid, sandboxID, conf, results[0].metadata, spec.namespaces],
    [42, 'plain', { n: 1 }, { k: 'v' }, { network: '/ns' }],
  );
  assert.equal(status('second').state, 'ready');
});

test('a stdin plugin’s error, flood or silence fails a pod that needs it', async (t) => {
  const { host, write } = await startBench(t, {
    'etc/nri/conf.json': listing({ type: 'script' }),
    'etc/nri/plugins.d/script.toml': 'on_failure = "fail"',
  });
  await assert.rejects(host.runPod(plain), /no executable script/);
  const cases = {
    'echo \'{"error":"no slot"}\'': /script failed create: no slot/,
    'echo broken >&2; exit 2': /code 2.*broken/,
    'head -c 2000000 /dev/zero': /wrote more than/,
  };
  for (const [body, why] of Object.entries(cases)) {
    write('opt/nri/bin/script', `#!/bin/sh\n${body}`);
    await assert.rejects(host.runPod(plain), why);
  }
  write('etc/nri/plugins.d/script.toml', 'on_failure = "fail"\ntimeout = "200ms"');
  write('opt/nri/bin/script', '#!/bin/sh\nsleep 600');
  await assert.rejects(host.runPod(plain), /did not finish/);
});

test('the bundled manifests fit the schema', async () => {
  const folder = join(checkout, 'plugins');
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    const path = join(folder, name, 'manifest.toml');
    assert.ok((await parseManifest(readFileSync(path, 'utf8'), path)).index, `${path} has no index`);
  }
});

test('a glob matches what the equivalent regular expression does', () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  fc.assert(
    fc.property(text('a', '/', '*'), text('a', '/'), (glob, key) => {
      assert.equal(matchesGlob(glob, key), new RegExp(`^${glob.replaceAll('*', '.*')}$`).test(key));
    }),
    { seed: 1, numRuns: 1000 },
  );
});
