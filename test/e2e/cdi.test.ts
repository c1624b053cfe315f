import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { queryPlugin } from 'davit/sdk';
import {
  assertNothingLeft,
  busybox,
  checkout,
  Daemon,
  fixture,
  ok,
  runPod,
  scratch,
  writeFile,
} from '../support/index.ts';

const example = (name) => readFileSync(join(checkout, 'examples/cdi', name), 'utf8');
const [FIRST, SECOND, ALL] = ['0', '1', 'all'].map((name) => `example.com/accel=${name}`);
const CHECK = ['sh', '-c', example('check')];
const REPORT = /```\n(nodes:.*?)\n```/s.exec(example('README.md'))[1];
const withNodes = (nodes) => REPORT.replace('/dev/accel0', nodes);
const ASKER = `#!/usr/bin/env node
import('${checkout}/dist/sdk/index.js').then(({ runPlugin }) => runPlugin({
  name: 'asker',
  createContainer({ annotation, adjust }) {
    if (annotation('ask')) adjust.addCdiDevice(annotation('ask')).setEnv('ACCEL_DRIVER', 'asker');
  },
}));
`;
const specOf = (kind, env) =>
  JSON.stringify({ cdiVersion: '0.6.0', kind, devices: [{ name: 'a', containerEdits: { env: [env] } }] });

const files = { 'etc/cdi/accel.yaml': example('accel.yaml') };
const { daemon, registry } = await fixture({
  files: { ...files, 'opt/nri/bin/95-asker': ASKER, 'etc/nri/plugins.d/asker.toml': 'timeout = "60s"\n' },
});
const image = await registry.push(
  'own-driver:1',
  busybox({ config: { Env: ['PATH=/bin', 'ACCEL_DRIVER=image'] } }),
);
const start = (flags, command = CHECK) =>
  daemon.davit(['run', '--rm', '--network', 'none', ...flags, image, ...command]);
/** The commands need no daemon, so this one is never started. */
const offline = new Daemon({ files });
const cdi = (...args) => offline.davit(['cdi', ...args]);

test('the example works through davit run, and its variable wins over the container’s', async () => {
  assert.equal(await ok(start(['-e', 'ACCEL_DRIVER=mine', '--device', FIRST])), REPORT);
  await assertNothingLeft(daemon);
});

test('the example works through crictl, by field and by annotation, and wins over the image', async () => {
  await ok(daemon.crictl(['pull', image]));
  const pod = await runPod(daemon);
  assert.equal(await pod.output(image, { command: CHECK, CDI_devices: [{ name: FIRST }] }), REPORT);
  const annotations = { 'cdi.k8s.io/both': `${FIRST},${SECOND}` };
  assert.equal(
    await pod.output(image, { command: CHECK, annotations }),
    withNodes('/dev/accel0 /dev/accel1'),
  );
  assert.equal(
    await pod.output(image, { command: ['sh', '-c', 'echo /dev/accel* $ACCEL_DRIVER'] }),
    '/dev/accel* image',
  );
  await pod.remove();
  await assertNothingLeft(daemon);
});

test('another plugin can ask, whatever its index, and loses on the variable', async () => {
  assert.equal(await ok(start(['-a', `ask=${SECOND}`])), withNodes('/dev/accel1'));
});

test('KIND=all gives every device, also to a user who is not root', async () => {
  const report = withNodes('/dev/accel0 /dev/accel1').replace('groups: 0', 'groups: 65534');
  assert.equal(await ok(start(['--user', 'nobody', '--device', ALL])), report);
});

test('an unknown name lists the known ones and the broken file; once mended, it is found', async () => {
  const file = daemon.write('var/run/cdi/late.json', specOf('late.org/x', 'no-equals-sign'));
  const ask = () => start(['--device', 'late.org/x=a'], ['sh', '-c', 'echo $LATE']);
  const { code, stdout, stderr } = await ask();
  assert.deepEqual({ code, stdout }, { code: 125, stdout: '' });
  assert.ok(
    stderr.includes(`unknown CDI device late.org/x=a; known: ${FIRST}, ${SECOND}; broken spec ${file}: `),
    stderr,
  );
  writeFile(file, specOf('late.org/x', 'LATE=found'));
  assert.equal(await ok(ask()), 'found');
  rmSync(file);
  await assertNothingLeft(daemon);
});

test('a bad annotation fails with its key', async () => {
  const { code, stderr } = await start(['-a', 'cdi.k8s.io/mine=accel0']);
  assert.equal(code, 125);
  assert.match(stderr, /cdi\.k8s\.io\/mine.*"accel0"/);
});

test('after a restart the devices query starts the plugin and lists kinds, devices and annotations', async () => {
  await daemon.restart();
  process.env.DAVIT_PREFIX = daemon.prefix;
  const devices = ['16Gi', '32Gi'].map((memory, index) => ({
    name: String(index),
    annotations: { 'example.com/model': 'mark-2', 'example.com/memory': memory },
  }));
  const ask = (input) => queryPlugin('cdi', 'devices', { input });
  assert.deepEqual(await ask(), { kinds: [{ kind: 'example.com/accel', devices }] });
  assert.deepEqual(await ask({ kind: 'other.org/x' }), { kinds: [] });
  await assert.rejects(ask({ kind: 1 }), { code: 'InvalidArgument' });
});

test('ls and inspect show the devices', async () => {
  assert.match(
    await ok(cdi('ls')),
    /^NAME +FILE\nexample.com\/accel=0 +\S+accel.yaml\nexample.com\/accel=1 /,
  );
  const [, second] = JSON.parse(await ok(cdi('inspect', '-o', 'json', ALL)));
  assert.deepEqual(second.containerEdits, { deviceNodes: [{ path: '/dev/accel1', hostPath: '/dev/zero' }] });
  assert.deepEqual(second.specEdits.additionalGids, [44]);
  await assert.rejects(ok(cdi('inspect', 'accel')), /"accel" is not a CDI device name/);
});

test('validate reports broken files and conflicts, and ls points to it', async () => {
  assert.equal(await ok(cdi('validate')), '2 devices, 0 problems');
  const folder = scratch();
  const good = writeFile(join(folder, 'a.json'), specOf('a.org/x', 'A=1'));
  writeFile(join(folder, 'b.json'), specOf('a.org/x', 'A=2'));
  writeFile(join(folder, 'c.yaml'), 'kind: [');
  const report = JSON.parse(await ok(cdi('validate', '-o', 'json', good)));
  assert.deepEqual(report, { devices: ['a.org/x=a'], problems: [] });
  const { code, stdout } = await cdi('validate', folder);
  assert.equal(code, 1);
  assert.match(
    stdout,
    /c\.yaml: .*\nCDI device a.org\/x=a is defined in .*a\.json and .*b\.json.*\n0 devices, 2 problems/,
  );
  await assert.rejects(ok(cdi('validate', join(folder, 'absent.json'))), /absent\.json/);

  const configured = new Daemon({ files: { ...files, 'etc/nri/conf.d/cdi.conf': `spec_dirs: [${folder}]` } });
  const listing = await configured.davit(['cdi', 'ls', '-o', 'json']);
  assert.deepEqual(JSON.parse(listing.stdout), []);
  assert.match(listing.stderr, /2 problems; run davit cdi validate/);
});

test('inject edits a config.json, and keeps 64-bit values and unknown fields', async () => {
  const bundle = scratch();
  const text = `{"ociVersion": "1.2.0", "future": {"field": [-9223372036854775807]}, "mounts": null,
    "process": {"user": {"uid": 7, "gid": 8}, "env": ["ACCEL_DRIVER=old", "KEPT=1"],
      "rlimits": [{"type": "RLIMIT_CORE", "hard": 18446744073709551615, "soft": 9007199254740993}]},
    "linux": {"resources": {"memory": {"limit": 9223372036854775807}}}}`;
  const file = writeFile(join(bundle, 'config.json'), text);
  const output = await ok(cdi('inject', bundle, FIRST));
  assert.deepEqual(output.match(/-?\d{16,}/g), text.match(/-?\d{16,}/g));
  const { process, linux, mounts, hooks } = JSON.parse(output);
  assert.deepEqual(process.env, ['ACCEL_DRIVER=1.0', 'KEPT=1']);
  assert.deepEqual(process.user, { uid: 7, gid: 8, additionalGids: [44] });
  assert.deepEqual(
    linux.devices.map(({ path, uid }) => `${path} ${uid}`),
    ['/dev/accelctl 7', '/dev/accel0 7'],
  );
  assert.deepEqual(
    linux.resources.devices.map(({ minor, access }) => `${minor} ${access}`),
    ['229 r', '5 rwm'],
  );
  assert.deepEqual([mounts[0].source, hooks.startContainer[0].path], ['/etc/os-release', '/bin/sh']);
  assert.equal(readFileSync(file, 'utf8'), text);

  writeFile(file, '{"ociVersion": "1.2.0", "process": {"env": "A=1"}}');
  await assert.rejects(ok(cdi('inject', file, FIRST)), /config\.json: process\.env must be array/);
});
