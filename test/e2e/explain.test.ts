import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ACCELERATOR, installAccelerator } from '../support/accelerator.ts';
import { Daemon } from '../support/daemon.ts';
import { assertNothingLeft, eventually, fixture, ok, runPod, scratch } from '../support/index.ts';
import { checkout } from '../support/tools.ts';

const heardFile = join(scratch(), 'heard');
const metricsUrl = 'http://127.0.0.1:9464/metrics';

/** Does what the pod's annotations say, and notes each event that it hears. */
const tuner = `#!${process.execPath}
const { appendFileSync } = require('node:fs');
import(${JSON.stringify(join(checkout, 'dist/sdk/index.js'))}).then(({ runPlugin }) => {
  const hear = (event) => () => appendFileSync(${JSON.stringify(heardFile)}, event + '\\n');
  const events = ['runPodSandbox', 'startContainer', 'removeContainer', 'stopPodSandbox', 'removePodSandbox'];
  return runPlugin({
    name: 'tuner',
    ...Object.fromEntries(events.map((event) => [event, hear(event)])),
    async createContainer({ annotation, adjust, update, evict }) {
      hear('createContainer')();
      if (annotation('refuse')) throw new Error(annotation('refuse'));
      if (annotation('crash')) process.exit(3);
      if (annotation('nap')) await new Promise((resolve) => setTimeout(resolve, 1000));
      if (annotation('squeeze')) update(annotation('squeeze'), { cpu: { shares: 100n } });
      if (annotation('evict')) evict(annotation('evict'), 'no room');
      adjust.setEnv('MODE', annotation('mode') ?? 'fast').removeEnv('DEBUG').setResources({ cpu: { shares: 512n } });
    },
    stopContainer({ annotation, update }) {
      hear('stopContainer')();
      if (annotation('squeeze')) update(annotation('squeeze'), { cpu: { shares: 200n } });
    },
  });
});
`;

const { daemon, image } = await fixture({
  config: 'metrics_address = "127.0.0.1:9464"\n',
  files: { 'opt/nri/bin/10-tuner': tuner, 'etc/nri/plugins.d/tuner.toml': 'timeout = "20s"\n' },
});
installAccelerator(daemon);

const davit = (...args) => ok(daemon.davit(args));
const json = async (...args) => JSON.parse(await davit(...args));
const dryRun = (...flags) => ['run', '--dry-run', '--network', 'none', ...flags, image, 'true'];
const detach = (name, ...flags) =>
  davit('run', '-d', '--network', 'none', '--name', name, ...flags, image, 'sleep', '600');
const heard = () => readFileSync(heardFile, 'utf8').split('\n').filter(Boolean);
const settings = ['-e', 'MODE=slow', '-e', 'DEBUG=1', '--device', ACCELERATOR];
const changesOf = ({ steps }) =>
  steps.filter(({ hook }) => hook === 'CreateContainer').map(({ plugin, changes }) => ({ plugin, changes }));
const scrape = async () => (await fetch(metricsUrl)).text();
let rehearsed: object;
let web: string;

test('a dry run runs nothing and leaves nothing, and plugins hear the stop and the remove', async () => {
  const missing = join(scratch(), 'missing');
  rehearsed = await json(
    'run',
    '--dry-run',
    '-o',
    'json',
    '--name',
    'web',
    '-v',
    `${missing}:/out`,
    ...settings,
    image,
    'true',
  );
  assert.deepEqual(heard(), [
    'runPodSandbox',
    'createContainer',
    'stopContainer',
    'removeContainer',
    'stopPodSandbox',
    'removePodSandbox',
  ]);
  assert.equal(existsSync(missing), false);
  assert.deepEqual(await json('ps', '-a', '-o', 'json'), []);
  await assertNothingLeft(daemon);
});

test('a refused dry run gives the reason', async () => {
  const { code, stdout, stderr } = await daemon.davit(dryRun('-a', 'refuse=no free slot'));
  assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
  assert.match(stderr, /10-tuner.*no free slot/);
  assert.equal(heard().at(-1), 'removePodSandbox');
  assert.match((await daemon.davit(['run', '-o', 'json', image])).stderr, /--output needs --dry-run/);
  await assertNothingLeft(daemon);
});

test('a dry run whose client is killed leaves nothing', async () => {
  const before = heard().length;
  const client = daemon.spawnDavit(dryRun('-a', 'nap=yes'));
  const ended = once(client, 'exit');
  await eventually(() => heard().slice(before).includes('createContainer'));
  client.kill('SIGKILL');
  await ended;
  await eventually(() => heard().at(-1) === 'removePodSandbox');
  await assertNothingLeft(daemon);
});

test('a table clips and escapes values, and JSON keeps them whole', async () => {
  const value = `\u001b[2J\n${'x'.repeat(5000)}`;
  assert.match(await davit(...dryRun('-a', `mode=${value}`)), /env\[MODE\] +- +\\u001b\[2J\\nx{80,99}…$/m);
  const [{ changes }] = changesOf(await json(...dryRun('-o', 'json', '-a', `mode=${value}`)));
  assert.equal(changes.find(({ field }) => field === 'env[MODE]').to, value);
});

test('explain shows each change, as the dry run foretold', async () => {
  web = await detach('web', ...settings);
  const text = await davit('explain', 'web');
  assert.match(text, /^CreateContainer +10-tuner +\d+\.\dms +\S/m);
  assert.match(text, /env\[MODE\] +slow +fast$/m);
  assert.match(text, /env\[DEBUG\] +1 +\(removed\)$/m);
  assert.match(text, /devices\[\/dev\/accel0\] +- +c 1:5$/m);
  assert.match(text, /^StartContainer +10-tuner +\S+ +\(no change\)$/m);
  assert.deepEqual(changesOf(await json('explain', '-o', 'json', web.slice(0, 8))), changesOf(rehearsed));
});

test('a dry run shows what it would do to another container, and does not do it', async () => {
  const before = await json('explain', '-o', 'json', 'web');
  const text = await davit(...dryRun('-a', `squeeze=${web}`, '-a', `evict=${web}`));
  assert.match(text, /Would update web .*\n.*\n.*10-tuner.*cpu\.shares +512 +100$/m);
  assert.match(text, /Would evict web .*: no room/);
  assert.deepEqual(await json('explain', '-o', 'json', 'web'), before);
});

test('later updates are listed with the values that they replaced', async () => {
  await davit('run', '--rm', '--network', 'none', '-a', `squeeze=${web}`, image, 'true');
  assert.match(
    await davit('explain', 'web'),
    /Later updates:\nWHEN.*\n.*Z +CreateContainer +10-tuner .* 512 +100\n.*Z +StopContainer +10-tuner .* 100 +200$/,
  );
});

test('containers made through CRI are found from any namespace', async (t) => {
  await ok(daemon.crictl(['pull', image]));
  const pods = await Promise.all(
    ['a', 'b'].map((name) => runPod(daemon, { metadata: { name, namespace: 'default', uid: name } })),
  );
  t.after(() => Promise.all(pods.map((pod) => pod.remove())));
  const id = await pods[0].create(image, { command: ['true'] });
  await ok(daemon.crictl(['update', '--cpu-share', '300', id]));
  const text = await davit('explain', 'container-1');
  assert.match(text, /of pod a in namespace k8s\.io: created/);
  assert.match(text, /UpdateContainer +\(client\) .*cpu\.shares +512 +300$/m);

  const other = await pods[1].create(image, { command: ['true'] });
  assert.equal((await json('explain', '-o', 'json', id.slice(0, 10))).id, id);
  assert.equal((await json('explain', '-o', 'json', 'b/container-1')).id, other);
  const ambiguous = await daemon.davit(['explain', 'container-1']);
  assert.equal(ambiguous.code, 1);
  assert.match(
    ambiguous.stderr,
    new RegExp(`matches 2 containers.*${other.slice(0, 12)} \\(b/container-1 in k8s.io`),
  );
  assert.match((await daemon.davit(['explain', 'nobody'])).stderr, /no container "nobody" in any namespace/);
});

test('a plugin that dies shows as skipped, in the listing and in the metrics', async () => {
  await detach('lonely', '-a', 'crash=yes');
  assert.match(await davit('explain', 'lonely'), /^CreateContainer +10-tuner +\S+ +\(skipped: .+\)$/m);
  const row = await eventually(async () => {
    const found = (await json('plugins', 'ls', '-o', 'json')).find(({ name }) => name === 'tuner');
    assert.deepEqual([found.state, found.restarts], ['ready', 1]);
    return found;
  });
  assert.equal(row.failures, 2);
  assert.ok(row.events.includes('CreateContainer') && row.meanLatencyMicroseconds > 0 && row.lastError);
  assert.match(
    await davit('plugins', 'ls'),
    new RegExp(`^10 +tuner +launched +ready +7 events +${row.calls} +[\\d.]+ms +1 +\\w`, 'm'),
  );

  const lines = (await scrape()).split('\n');
  const creates = heard().filter((event) => event === 'createContainer').length;
  const labels = 'plugin="10-tuner",hook="CreateContainer"';
  const expected = [
    `davit_plugin_calls_total{${labels}} ${creates}`,
    `davit_plugin_failures_total{${labels}} 2`,
    '# TYPE davit_plugin_call_duration_seconds histogram',
    `davit_plugin_call_duration_seconds_bucket{${labels},le="+Inf"} ${creates}`,
    `davit_plugin_call_duration_seconds_count{${labels}} ${creates}`,
    'davit_plugin_restarts_total{plugin="10-tuner"} 1',
    'davit_plugin_state{plugin="10-tuner",kind="launched",state="ready"} 1',
    'davit_pods{state="ready"} 2',
    'davit_containers{state="running"} 2',
    'davit_containers{state="exited"} 0',
  ];
  assert.deepEqual(
    expected.filter((line) => !lines.includes(line)),
    [],
  );
  const nap = lines.find((line) => line.includes(`${labels},le="0.5"}`));
  assert.ok(Number(nap.split(' ')[1]) < creates, 'the call that napped lies in a later bucket');
  assert.equal((await fetch(new URL('/other', metricsUrl))).status, 404);
  assert.equal((await fetch(metricsUrl, { method: 'POST' })).status, 405);
});

test('an unusable metrics address stops the start and says why', async () => {
  const second = new Daemon({ config: 'metrics_address = "127.0.0.1:9464"\n' });
  await assert.rejects(second.start(), /metrics_address: cannot listen on 127\.0\.0\.1:9464.*EADDRINUSE/);
  await assert.rejects(
    new Daemon({ config: 'metrics_address = "9464"\n' }).start(),
    /metrics_address.*HOST:PORT/,
  );
});

test('the explanation outlasts the daemon', async () => {
  const before = await davit('explain', 'web');
  await daemon.restart('SIGKILL');
  assert.equal(await davit('explain', 'web'), before);
  await davit('rm', '-f', 'web', 'lonely');
  await assertNothingLeft(daemon);
});
