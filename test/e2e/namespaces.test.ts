// Namespaces, events and introspection, through containerd's API.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { dialDaemon } from '../../core/terminal/dial.ts';
import { EventsService } from '../../proto/gen/containerd/events.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture, ok, run } from '../support/index.ts';
import { scratch, tool, writeFile } from '../support/tools.ts';

const other = writeFile(join(scratch(), 'other'), '#!/bin/sh\nexec runc "$@"\n');
const { daemon, image } = await fixture({
  config: `runtime_handlers.other.oci_runtime = "${other}"`,
  files: {
    'etc/nri/plugins.d/gone.toml': '[needed_by]\nannotations = ["gone"]',
    'etc/nri/plugins.d/numa.toml': 'enabled = false',
  },
});
const davit = (...args) => ok(daemon.davit(args));
const refusal = async (running) => {
  const { code, stderr } = await running;
  assert.notEqual(code, 0);
  return stderr;
};
const listed = async () => JSON.parse(await davit('namespaces', 'ls', '-o', 'json'));
const DEFAULTS = [
  'containerd.io/defaults/snapshotter=native',
  'containerd.io/defaults/runtime=io.containerd.other.v1',
];

const ttrpc = await dialDaemon({ ttrpcSocket: `${daemon.socket}.ttrpc` });
after(() => ttrpc.close());
const events = ttrpc.service(EventsService);

/** Runs `ctr events` until the test ends. Resolves, once it listens, to a function that gives its lines so far. */
async function watch(t, program, ...filters) {
  const child = spawn(tool(program), ['-a', daemon.socket, 'events', 'topic=="/ready"', ...filters]);
  t.after(() => child.kill());
  let text = '';
  child.stdout.on('data', (chunk) => {
    text += chunk;
  });
  await eventually(async () => {
    await events.publish({ topic: '/ready', event: { typeUrl: 'containerd.events.TaskOOM' } });
    assert.match(text, /ready/);
  });
  return () =>
    [...text.matchAll(/UTC (\S+) (\S+) (.*)\n/g)]
      .map(([, namespace, topic, json]) => ({ namespace, topic, event: JSON.parse(json) }))
      .filter(({ topic }) => topic !== '/ready');
}

for (const program of ['ctr', 'ctr-debian']) {
  const attempt = (...args) => run(tool(program), ['-a', daemon.socket, ...args]);
  const ctr = (...args) => ok(attempt(...args));

  test(`${program} shows the version and the plugins`, async () => {
    assert.match(await ctr('version'), /Server:\n.*\n +Revision: davit\n +UUID: [\da-f-]{36}/);
    const plugins = await ctr('plugins', 'ls');
    assert.match(plugins, /snapshotter\.v1 +blockfile +linux\/(amd|arm)64\S* +ok/);
    assert.match(plugins, /grpc\.v1 +events +- +ok/);
    assert.match(plugins, /nri\.v1 +gone +- +error/);
    assert.match(plugins, /nri\.v1 +numa +- +skip/);
    const found = await ctr('plugins', 'ls', '-q', 'type==io.containerd.snapshotter.v1, id==overlayfs');
    assert.equal(found.trim(), 'overlayfs');
  });

  test(`${program} creates, labels and removes a namespace, and hears of it`, async (t) => {
    const heard = await watch(t, program, 'event.name==team');
    await ctr('namespaces', 'create', 'team', 'a=1', 'b=2');
    assert.match(await refusal(attempt('namespaces', 'create', 'team')), /already exists/);
    await ctr('namespaces', 'label', 'team', 'a=');
    await ctr('namespaces', 'label', 'team', 'c.d=3');
    assert.match(await ctr('namespaces', 'ls'), /^team +b=2,c\.d=3/m);
    await ctr('namespaces', 'rm', 'team');
    assert.deepEqual(await listed(), []);
    await eventually(() =>
      assert.deepEqual(heard(), [
        {
          namespace: 'team',
          topic: '/namespaces/create',
          event: { name: 'team', labels: { a: '1', b: '2' } },
        },
        { namespace: 'team', topic: '/namespaces/update', event: { name: 'team', labels: { b: '2' } } },
        {
          namespace: 'team',
          topic: '/namespaces/update',
          event: { name: 'team', labels: { b: '2', 'c.d': '3' } },
        },
        { namespace: 'team', topic: '/namespaces/delete', event: { name: 'team' } },
      ]),
    );
  });
}

test('inspect-runtime names the OCI runtime', async () => {
  const info = await ok(daemon.ctr(['plugins', 'inspect-runtime', '--runtime', 'io.containerd.other.v1']));
  assert.equal(JSON.parse(info).Annotations['dev.davit.oci-runtime'], other);
});

test("ctr run takes containerd's name for a handler", async () => {
  await davit('-n', 'a.b', 'pull', image);
  const flags = ['--rm', '--runtime', 'io.containerd.other.v1'];
  await ok(daemon.ctr(['-n', 'a.b', 'run', ...flags, image, 'c', 'true']));
  assert.ok(existsSync(daemon.path('run/davit/runtimes/other')));
});

test('events are forwarded as they are, and malformed ones refused', async (t) => {
  const heard = await watch(t, 'ctr', 'namespace==far');
  const event = { typeUrl: 'containerd.events.TaskPaused', value: Buffer.from('\n\x01c') };
  const envelope = { timestamp: { seconds: 1n }, namespace: 'far', topic: '/tasks/paused', event };
  await assert.rejects(
    events.forward({ envelope: { ...envelope, timestamp: undefined } }),
    /needs a timestamp/,
  );
  await assert.rejects(events.forward({ envelope: { ...envelope, namespace: '' } }), /invalid namespace/);
  await assert.rejects(events.publish({ topic: '/a//b' }), /invalid topic/);
  await assert.rejects(events.publish({ topic: '/a', event: { value: Buffer.alloc(70_000) } }), /over 65536/);
  await events.forward({ envelope });
  await eventually(() =>
    assert.deepEqual(heard(), [{ namespace: 'far', topic: '/tasks/paused', event: { container_id: 'c' } }]),
  );
  assert.match(await refusal(daemon.ctr(['events', 'topic=x'])), /expected ==/);
});

test('a namespace is listed once used, keeps its names apart, shares blobs, and goes only when empty', async (t) => {
  const heard = await watch(t, 'ctr', 'namespace==a');
  const blobs = () => readdirSync(daemon.path('var/lib/davit/content/blobs/sha256'));
  await davit('-n', 'a.b', 'pull', image);
  const stored = blobs();
  assert.equal(
    (await daemon.davit(['-n', 'a', 'run', '--name', 'c', '--network', 'none', image, 'sh', '-c', 'exit 3']))
      .code,
    3,
  );
  assert.deepEqual(blobs(), stored);
  assert.deepEqual(
    (await listed()).map(({ name }) => name),
    ['a', 'a.b'],
  );
  assert.match(
    await refusal(daemon.davit(['namespaces', 'rm', 'a'])),
    /namespace a is not empty: it has containers, content, images, overlay snapshots, pods/,
  );
  await davit('-n', 'a', 'rm', 'c');
  await davit('-n', 'a', 'images', 'rm', image);
  await davit('namespaces', 'rm', 'a');
  assert.deepEqual(await listed(), [{ name: 'a.b', labels: {} }]);
  assert.deepEqual(blobs(), stored);

  const topics =
    'images/create containers/create tasks/create tasks/start tasks/exit tasks/delete containers/delete images/delete namespaces/delete';
  await eventually(() =>
    assert.equal(
      heard()
        .map(({ topic }) => topic.slice(1))
        .join(' '),
      topics,
    ),
  );
  const [pulled, , , started, exited] = heard().map(({ event }) => event);
  assert.equal(pulled.name, image);
  assert.ok(started.pid > 0);
  assert.deepEqual([exited.pid, exited.exit_status], [started.pid, 3]);
});

test('bad names and labels are refused', async () => {
  const namespaces = (...args) => refusal(daemon.davit(['namespaces', ...args]));
  assert.match(await namespaces('create', '../x'), /invalid namespace "\.\.\/x"/);
  assert.match(await namespaces('label', 'x', 'novalue'), /use KEY=VALUE/);
  assert.match(await namespaces('rm', 'never'), /there is no namespace never/);
});

test('labels outlast a restart, and choose the snapshotter and runtime of davit run and CRI', async () => {
  await davit('namespaces', 'create', 'own', ...DEFAULTS);
  await davit('namespaces', 'label', 'k8s.io', ...DEFAULTS);
  const server = await ok(daemon.ctr(['version']));
  await daemon.restart();
  assert.equal(await ok(daemon.ctr(['version'])), server);
  const runsOnOther = (id) => existsSync(daemon.path(`run/davit/runtimes/other/${id}`));

  const id = (await davit('-n', 'own', 'run', '-d', '--network', 'none', image, 'sleep', '600')).trim();
  const cri = await criClient(daemon, image);
  const criId = await cri.start(await cri.runPod(), 'sleep 600');
  assert.deepEqual([id, criId].map(runsOnOther), [true, true]);
  for (const name of ['own', 'k8s.io']) {
    assert.match(await refusal(daemon.davit(['namespaces', 'rm', name])), /images, native snapshots, pods/);
  }
  await cri.removeAll();
  cri.close();
  await davit('-n', 'own', 'rm', '-f', id);

  await davit('namespaces', 'label', 'own', 'containerd.io/defaults/runtime=missing');
  assert.match(
    await refusal(daemon.davit(['-n', 'own', 'run', '--rm', image, 'true'])),
    /the default runtime of namespace own: there is no runtime handler "missing"/,
  );
  await assertNothingLeft(daemon);
});
