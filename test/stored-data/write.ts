// Fills a daemon with one of everything, kills it, and saves its data and its answers in a new folder.
// Usage: test/support/machine node --import tsx test/stored-data/write.ts FOLDER
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LeasesService } from '../../proto/gen/containerd/leases.ts';
import { exitCodeOf, runPod } from '../support/cri.ts';
import { dialGrpc } from '../support/grpc-client.ts';
import { digestOf, eventually, layer, ok, startRegistry, writeFile } from '../support/index.ts';
import { dump } from './dump.ts';
import { BORROW, DATA_FOLDER, example, offerWidgets, setUpHost } from './host.ts';

const OTHER_BOOT = '00000000-0000-4000-8000-000000000000';
const [folder] = process.argv.slice(2);
assert.ok(folder, 'name a new folder for the data');
mkdirSync(folder);

const daemon = setUpHost();
const [registry] = await Promise.all([startRegistry(), daemon.start()]);
const davit = (...args: string[]) => ok(daemon.davit(args));
const ctr = (...args: string[]) => ok(daemon.ctr(args));

const base = layer((root) => {
  for (const name of ['bin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(root, name));
  for (const name of ['kept', 'changed', 'removed']) writeFile(join(root, 'data', name), `${name} base\n`);
});
const top = layer({ 'data/changed': 'changed top\n', 'data/.wh.removed': '' });
const image = await registry.push('app:1', {
  layers: [base, top],
  config: { Env: ['PATH=/bin', 'FROM=image'] },
});

// Namespaces, images, content, snapshots and leases.
await davit('namespaces', 'create', 'team', 'containerd.io/defaults/snapshotter=native', 'owner=web');
await davit('pull', image);
await davit('-n', 'team', 'pull', image);
await davit('images', 'tag', image, 'example.com/app:stable');
await ctr('images', 'label', 'example.com/app:stable', 'tier=gold');
const note = await ok(daemon.davit(['content', 'ingest', 'note'], { input: 'a note' }));
await ctr('content', 'label', note, 'topic=format');
await ctr('leases', 'create', '--id', 'held', '--expires', '0', 'purpose=format');
const leased = digestOf('leased');
const client = await dialGrpc(daemon.socket);
await client.service(LeasesService).addResource({ id: 'held', resource: { type: 'content', id: leased } });
client.close();
await ok(daemon.ctr(['content', 'ingest', 'leased'], { input: 'leased' }));
const chain = await davit('images', 'unpack', image);
await davit('snapshots', 'prepare', 'draft', chain);
await davit('snapshots', 'commit', 'by-hand', 'draft');
await davit('snapshots', 'view', 'look', 'by-hand');
await ctr('snapshots', 'label', 'by-hand', 'made=here');

// Containers of each API: ended, running, and never started.
const manifest = await davit('continuity', 'build', '--image', image);
const run = (name: string, flags: string[], script: string) =>
  daemon.davit(['run', '--name', name, ...BORROW, ...flags, image, 'sh', '-c', script]);
const traced = ['--network', 'none', '--device', 'gpu.example.com/device=gpu-0', '-a', 'note=kept'];
assert.equal((await run('ended', traced, 'echo out; echo own >/data/own; rm /data/kept; exit 7')).code, 7);
await ok(run('on-disk', ['--network', 'none', '--snapshotter', 'blockfile'], 'echo own >/data/own'));
await ok(run('running', ['-d', '-p', '8080:80', '--cpus', '0.5'], 'echo up; exec sleep 1000'));
await davit('update', '--memory', '64m', 'running');
const borrow = ['--mount', 'type=bind,src=/usr,dst=/usr,options=rbind:ro'];
await ctr('run', '-d', '--null-io', '--label', 'by=ctr', ...borrow, image, 'task', 'sleep', '1000');

await ok(daemon.crictl(['pull', image]));
const metadata = { name: 'by-cri', namespace: 'default', uid: 'by-cri' };
const pod = await runPod(daemon, {
  metadata,
  labels: { by: 'cri' },
  log_directory: `${DATA_FOLDER}/cri-logs`,
});
const mounts = [{ host_path: '/usr', container_path: '/usr', readonly: true }];
const ended = await pod.create(image, {
  mounts,
  command: ['echo', 'from cri'],
  annotations: { note: 'kept' },
});
await ok(daemon.crictl(['start', ended]));
await exitCodeOf(daemon, ended);
await pod.create(image, { mounts, command: ['true'] });

// Objects of the pods, dra and device-plugins plugins.
offerWidgets(daemon, ['w1']);
await davit('apply', '-f', writeFile(daemon.path('devices.yaml'), example('dra/devices.yaml')));
const objects = readFileSync(new URL('objects.yaml', import.meta.url), 'utf8');
await ok(daemon.davit(['apply', '-f', '-'], { input: objects.replaceAll('IMAGE', image) }));
await eventually(async () => assert.match(await davit('logs', 'holder'), /starts/));
await eventually(async () => assert.match(await davit('get', 'pod', 'done', '-o', 'json'), /"Succeeded"/));

/** Commands whose answers a reboot does not change. */
const questions = [
  ...['default', 'team', 'k8s.io'].flatMap((name) =>
    [`images ls`, `content ls`].map((ls) => `-n ${name} ${ls}`),
  ),
  'namespaces ls',
  'snapshots ls',
  'snapshots ls --snapshotter blockfile',
  '-n team snapshots ls --snapshotter native',
  'explain ended',
  `continuity ls ${manifest}`,
  'get configmaps,secrets,deviceclasses,resourceclaimtemplates,devicetaintrules',
  'get resourceslice gpus',
  'get pod done',
].map((question) => ['davit', ...question.split(' '), '-o', 'json']);
questions.push(['ctr', 'containers', 'info', 'task'], ['ctr', 'snapshots', 'info', 'by-hand']);
const answers: Record<string, unknown> = {};
for (const [client, ...args] of questions)
  answers[[client, ...args].join(' ')] = JSON.parse(await (client === 'ctr' ? ctr : davit)(...args));

// As at a power cut: containers are recorded as running, and what was mounted in the data folder is gone.
await daemon.stop('SIGKILL');
await registry.stop();
const mounted = execFileSync('findmnt', ['-rno', 'TARGET'], { encoding: 'utf8' }).split('\n');
for (const path of mounted.filter((each) => each.startsWith(`${DATA_FOLDER}/`)).reverse())
  execFileSync('umount', ['--lazy', path]);

// A copy of the host's program, which a daemon makes again.
rmSync(join(DATA_FOLDER, 'pod-init/catatonit'));

const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
writeFileSync(join(folder, 'data.tsv'), (await dump(DATA_FOLDER)).replaceAll(boot, OTHER_BOOT));
const facts = { image, manifest, note, leased, answers };
writeFileSync(join(folder, 'facts.json'), `${JSON.stringify(facts, null, 2)}\n`);
