import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, test } from 'node:test';
import { unmountAll } from '../../core/linux/unmount.ts';
import { dialTtrpc } from '../../core/ttrpc/client.ts';
import { ObjectsService, QueriesService } from '../../proto/gen/plugin.ts';
import { criClient } from '../support/cri-client.ts';
import { busybox } from '../support/images.ts';
import { assertNothingLeft, eventually, fixture, ok, scratch } from '../support/index.ts';

const { daemon, registry, image } = await fixture({
  files: { 'etc/nri/conf.d/pods.conf': 'cpu: 2\nmemory: 1Gi\nbackoff_initial_seconds: 0.2\n' },
});
const davit = (...args) => ok(daemon.davit(args));
const WAIT = 'trap exit TERM; sleep 600 & wait';
const sh = (name, script, more = {}) => ({ name, image, command: ['sh', '-c', script], ...more });
const pod = (name, spec, namespace = 'default') => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name, namespace },
  // A shell that has yet to set its trap misses SIGTERM, and then takes the whole grace period.
  spec: { hostNetwork: true, terminationGracePeriodSeconds: 2, containers: [sh('app', WAIT)], ...spec },
});

// Most steps go straight to the socket, since each command costs a start of Node.
async function call(service, work) {
  const client = await dialTtrpc(`${daemon.socket}.ttrpc`);
  return work(client.service(service)).finally(() => client.close());
}
const apply = (object) =>
  call(ObjectsService, async (objects) => {
    const { kind, metadata } = object;
    const request = { kind, namespace: metadata.namespace ?? 'default', json: JSON.stringify(object) };
    return (await objects.apply(request)).outcome;
  });
const remove = (name, namespace = 'default') =>
  call(ObjectsService, (objects) => objects.delete({ kind: 'Pod', name, namespace }));
const get = (name, namespace = 'default') =>
  call(ObjectsService, async (objects) => {
    for await (const item of objects.get({ kind: 'Pod', name, namespace, describe: true })) {
      const cells = Object.fromEntries(item.cells.map(({ heading, text }) => [heading, text]));
      return { ...JSON.parse(item.json), ...cells, description: item.description };
    }
  });
const shows = (name, status, namespace = 'default') =>
  eventually(async () => {
    const found = await get(name, namespace);
    assert.equal(found.STATUS, status, found.description);
    return found;
  });

test('the example runs, and shows as kubectl would show it', async () => {
  const input = readFileSync('examples/pods/web.yaml', 'utf8').replaceAll('busybox:latest', image);
  assert.match(await ok(daemon.davit(['apply', '-f', '-'], { input })), /pod\/web created/);
  const { status } = await shows('web', 'Running');
  assert.deepEqual([status.phase, status.qosClass], ['Running', 'Burstable']);
  assert.ok(status.conditions.every((each) => each.status === 'True'));
  assert.match(await davit('get', 'po'), /^NAME +READY +STATUS +RESTARTS +AGE\nweb +1\/1 +Running +0 +\d+s$/);
  await eventually(async () => assert.equal(await davit('logs', 'pod/web'), 'serving'));
  assert.equal(await (await fetch(`http://${status.podIP}:8080/`)).text(), 'hello from web\n');
  assert.equal(await davit('exec', 'web', '--', 'sh', '-c', 'echo $TOKEN'), 'open-sesame');
  assert.match(await davit('describe', 'secret', 'site'), /Data:\n +token: 11 bytes$/);
  assert.equal(statSync(daemon.path('var/lib/davit/plugins/pods/objects-v1.mdb')).mode & 0o077, 0);
  assert.equal((await ok(daemon.davit(['apply', '-f', '-'], { input }))).match(/unchanged/g).length, 3);
  await ok(daemon.davit(['delete', '-f', '-'], { input }));
  assert.equal(await davit('-n', 'k8s.io', 'ps', '-a', '-q'), '');
});

describe('pods', { concurrency: true }, () => {
  test('init containers go in order, and a sidecar outlasts the rest', async () => {
    const folder = scratch();
    const mounted = { volumeMounts: [{ name: 'out', mountPath: '/out' }] };
    const say = (word) => `echo ${word} >> /out/order`;
    const side = `trap '${say('side')}; exit' TERM; touch /out/up; sleep 600 & wait`;
    await apply(
      pod('job', {
        restartPolicy: 'OnFailure',
        terminationGracePeriodSeconds: 600,
        volumes: [{ name: 'out', hostPath: { path: folder } }],
        initContainers: [
          sh('first', `sleep 0.3; ${say('first')}`, mounted),
          sh('side', side, { ...mounted, restartPolicy: 'Always' }),
          sh('second', `until [ -e /out/up ]; do sleep 0.1; done; ${say('second')}`, mounted),
        ],
        containers: [sh('app', `${say('app')}; [ -e /out/again ] || ! touch /out/again`, mounted)],
      }),
    );
    await eventually(async () => (await get('job')).status.phase === 'Succeeded');
    assert.equal(readFileSync(`${folder}/order`, 'utf8'), 'first\nsecond\napp\napp\nside\n');
    assert.equal((await shows('job', 'Completed')).RESTARTS, '1');
    await remove('job');
  });

  test('a crashing container backs off, and a failed init container ends a pod that never restarts', async () => {
    await apply(pod('crash', { containers: [sh('app', 'exit 3')] }));
    await apply(pod('stuck', { restartPolicy: 'Never', initContainers: [sh('init', 'exit 1')] }));
    const { status } = await shows('crash', 'CrashLoopBackOff');
    assert.equal(status.containerStatuses[0].lastState.terminated.exitCode, 3);
    await eventually(async () => Number((await get('crash')).RESTARTS) >= 2);
    await remove('crash');
    await shows('stuck', 'Init:Error');
    await eventually(async () => (await get('stuck')).status.phase === 'Failed');
    await remove('stuck');
  });

  test('a pod that does not fit says why, and starts when another is evicted', async () => {
    const big = { containers: [sh('app', WAIT, { resources: { requests: { cpu: '1500m' } } })] };
    await apply(pod('one', big));
    await shows('one', 'Running');
    await apply(pod('two', big));
    const why = /Message: +Insufficient cpu: the pod needs 1500m and 500m is free/;
    await eventually(async () => assert.match((await shows('two', 'Pending')).description, why));
    const json = JSON.stringify({ uid: (await shows('one', 'Running')).metadata.uid, reason: 'a taint' });
    await call(QueriesService, (queries) => queries.query({ plugin: 'pods', name: 'evict', json }));
    await shows('two', 'Running');
    const { status, metadata } = await shows('one', 'Evicted');
    assert.deepEqual([status.phase, status.message], ['Failed', 'a taint']);
    assert.equal(await apply({ ...pod('one', big), metadata }), 'unchanged');
    assert.equal(await apply(pod('one', big)), 'created');
    await shows('one', 'Pending');
    await Promise.all([remove('one'), remove('two')]);
  });

  test('a pod waits for its image and its ConfigMap, and takes a new image but no other change', async () => {
    const late = image.replace('busybox', 'late');
    const envFrom = [{ configMapRef: { name: 'late' } }];
    const using = (name, script = WAIT) =>
      pod('late', { containers: [sh('app', script, { image: name, envFrom })] });
    await apply(using(late));
    await shows('late', 'ImagePullBackOff');
    await registry.push('late:latest', busybox());
    await shows('late', 'CreateContainerConfigError');
    await apply({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'late' }, data: { A: 'b' } });
    await shows('late', 'Running');
    await assert.rejects(apply(using(late, 'true')), /spec\.containers\[0\]\.command\[2\] cannot change/);
    assert.equal(await apply(using(image)), 'configured');
    await eventually(async () => (await get('late')).RESTARTS === '1');
    assert.equal((await shows('late', 'Running')).status.containerStatuses[0].image, image);
    await remove('late');
  });

  test('-n picks among namesakes, and the grace period ends a pod that ignores SIGTERM', async () => {
    for (const team of ['red', 'blue']) {
      const containers = [sh('app', `echo ${team}; sleep 600`)];
      await apply(pod('twin', { containers, terminationGracePeriodSeconds: 1 }, team));
      await shows('twin', 'Running', team);
    }
    await eventually(async () => assert.equal(await davit('logs', '-n', 'blue', 'twin'), 'blue'));
    await remove('twin', 'blue');
    assert.match((await daemon.davit(['exec', '-n', 'blue', 'twin', 'true'])).stderr, /no container "twin"/);
    await remove('twin', 'red');
  });

  test('a pod whose device plugin is off says so, and can be deleted', async () => {
    const resources = { limits: { 'example.com/gpu': 1 } };
    await apply(pod('gpu', { containers: [sh('app', WAIT, { resources })] }));
    await eventually(async () =>
      assert.match((await get('gpu')).description, /Message: .*enabled = true.*device-plugins.toml/),
    );
    await remove('gpu');
  });

  test("a port on the host's network is given once, and an empty field is no change", async () => {
    const listening = (name, more = {}) =>
      pod(name, { containers: [sh('app', WAIT, { ports: [{ containerPort: 8099 }], ...more })] });
    await apply(listening('first', { resources: {} }));
    await shows('first', 'Running');
    assert.equal(await apply(listening('first')), 'configured');
    await apply(listening('second'));
    await apply(listening('huge', { resources: { requests: { memory: '2Gi' } } }));
    const says = (name, why) => eventually(async () => assert.match((await get(name)).description, why));
    await says('second', /host port 8099\/TCP is taken by pod default\/first/);
    await says('huge', /needs 2Gi and 1Gi is free/);
    for (const name of ['huge', 'second', 'first']) await remove(name);
  });

  test('a pod for another node waits, and logs and exec point to the reason', async () => {
    const nodeName = hostname().toLowerCase();
    const exported = pod('exported', { nodeName: 'far' }, 'nodes');
    exported.metadata.uid = 'from-a-cluster';
    await apply(exported);
    assert.equal(await apply(exported), 'unchanged');
    await apply(pod('here', { nodeName, nodeSelector: { 'kubernetes.io/os': 'linux' } }, 'nodes'));
    // Every container here is called app, and none of them is this pod's.
    await apply(pod('app', { nodeName: 'far' }, 'nodes'));
    await apply(pod('picky', { nodeSelector: { disk: 'ssd' } }, 'nodes'));
    for (const name of ['here', 'exported']) await shows(name, 'Running', 'nodes');
    for (const [name, why] of [
      ['app', /nodeName is far, and this/],
      ['picky', /nodeSelector wants disk=ssd/],
    ])
      await eventually(async () => assert.match((await get(name, 'nodes')).description, why));
    const { kind, apiVersion, metadata, spec } = await get('app', 'nodes');
    assert.equal(await apply({ kind, apiVersion, metadata, spec }), 'unchanged');
    for (const line of ['logs picky', 'exec pod/app -- true']) {
      const { stderr } = await daemon.davit(['-n', 'nodes', ...line.split(' ')]);
      assert.match(stderr, /^davit: (pod\/\w+) has no container; see davit describe \1 -n nodes\n$/);
    }
    assert.equal((await davit('delete', 'pods', '--all', '-n', 'nodes')).match(/deleted/g).length, 4);
  });

  test('an immutable ConfigMap refuses a change', async () => {
    const object = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'fixed' }, immutable: true };
    await apply({ ...object, data: { a: '1' } });
    await assert.rejects(apply({ ...object, data: { a: '2' } }), /data cannot change/);
  });
});

test('pods are adopted after a kill and come back after a reboot, and no other sandbox is touched', async () => {
  const folder = scratch();
  const mounted = { volumeMounts: [{ name: 'out', mountPath: '/out' }] };
  await apply(
    pod('kept', {
      volumes: [{ name: 'out', hostPath: { path: folder } }],
      initContainers: [sh('init', 'echo init >> /out/runs', mounted)],
      containers: [sh('app', `echo app | tee -a /out/runs; ${WAIT}`, mounted)],
    }),
  );
  const idOf = async () => (await shows('kept', 'Running')).status.containerStatuses[0].containerID;
  const id = await idOf();
  const runs = () => readFileSync(`${folder}/runs`, 'utf8');
  const before = await criClient(daemon);
  const foreign = await before.runPod({ metadata: { name: 'kept', namespace: 'default', uid: 'foreign' } });
  before.close();

  const plugins = JSON.parse(await davit('plugins', 'ls', '-o', 'json'));
  process.kill(plugins.find(({ name }) => name === 'pods').pid, 'SIGKILL');
  assert.equal(await idOf(), id);
  await daemon.restart('SIGKILL');
  assert.equal(await idOf(), id);
  await eventually(async () => assert.equal(await davit('logs', 'kept'), 'app'));
  assert.equal(runs(), 'init\napp\n');

  // To the daemon, a lost state folder is a reboot.
  await daemon.stop('SIGKILL');
  await unmountAll(daemon.path('run'));
  rmSync(daemon.path('run'), { recursive: true });
  await daemon.start();
  await eventually(() => assert.equal(runs(), 'init\napp\ninit\napp\n'));
  assert.notEqual(await idOf(), id);
  assert.equal(await davit('exec', 'kept', 'echo', 'back'), 'back');

  await remove('kept');
  const cri = await criClient(daemon);
  const { items } = await cri.runtime.listPodSandbox({});
  assert.deepEqual(
    items.map((each) => each.id),
    [foreign],
  );
  await cri.removeAll();
  cri.close();
  assert.equal(existsSync(daemon.path('var/lib/davit/plugins/pods/keep-started')), false);
  await assertNothingLeft(daemon);
});
