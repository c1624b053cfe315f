import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { after, test } from 'node:test';
import { Client, credentials } from '@grpc/grpc-js';
import { ContainerEventResponse, ContainerEventType, ContainerState } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { eventually, fixture, ok } from '../support/index.ts';

const { daemon, image } = await fixture();
const cri = await criClient(daemon, image);
after(() => cri.close());
const { CONTAINER_CREATED_EVENT: CREATED, CONTAINER_STARTED_EVENT: STARTED } = ContainerEventType;
const { CONTAINER_STOPPED_EVENT: STOPPED, CONTAINER_DELETED_EVENT: DELETED } = ContainerEventType;

/** Follows CRI's events over gRPC, as kubelet does, on a connection of its own. */
function subscribe(t) {
  const client = new Client(`unix://${daemon.socket}`, credentials.createInsecure(), {
    'grpc.use_local_subchannel_pool': 1,
  });
  const stream = client.makeServerStreamRequest(
    '/runtime.v1.RuntimeService/GetContainerEvents',
    () => Buffer.alloc(0),
    (bytes) => ContainerEventResponse.decode(bytes),
    {},
  );
  const heard = [];
  stream.on('error', () => {}).on('data', (event) => heard.push(event));
  t.after(() => {
    stream.cancel();
    client.close();
  });
  return { stream, heard };
}

function follow(t, args) {
  const child = daemon.spawnDavit(['events', ...args]);
  const heard = [];
  createInterface(child.stdout).on('line', (line) => heard.push(line));
  t.after(() => child.kill());
  return { child, heard };
}

/** Nothing tells a subscriber that it is on, but an event. */
function untilAllHear(subscribers, cause) {
  return eventually(async () => {
    await cause();
    return subscribers.every(({ heard }) => heard.length > 0);
  });
}

const podCycle = async () =>
  cri.runtime.removePodSandbox({
    podSandboxId: await cri.runPod({ linux: { securityContext: { namespaceOptions: { network: 2 } } } }),
  });
const runOnce = (...args) => daemon.davit(['run', '--rm', '--network', 'none', ...args]);

test('CRI events tell the life of a pod and its container, each with the state of that moment', async (t) => {
  const subscriber = subscribe(t);
  await untilAllHear([subscriber], podCycle);
  await ok(runOnce('--name', 'elsewhere', image, 'true'));
  const pod = await cri.runPod();
  const container = await cri.start(pod, 'exit 3');
  await cri.exited(container);
  await cri.runtime.removeContainer({ containerId: container });
  await cri.removeAll();
  const ofPod = () => subscriber.heard.filter(({ podSandboxStatus }) => podSandboxStatus.id === pod);
  await eventually(() => ofPod().length >= 7);
  assert.deepEqual(
    ofPod().map((event) => [
      event.containerId,
      event.containerEventType,
      ...event.containersStatuses.flatMap(({ state, exitCode }) => [state, exitCode]),
    ]),
    [
      [pod, STARTED],
      [container, CREATED, ContainerState.CONTAINER_CREATED, 0],
      [container, STARTED, ContainerState.CONTAINER_RUNNING, 0],
      [container, STOPPED, ContainerState.CONTAINER_EXITED, 3],
      [container, DELETED],
      [pod, STOPPED],
      [pod, DELETED],
    ],
  );
  assert.ok(subscriber.heard.every(({ podSandboxStatus }) => podSandboxStatus.metadata.name !== 'elsewhere'));
});

test('a subscriber that stops reading delays nobody, and catches up later', async (t) => {
  const [stalled, reading] = [subscribe(t), subscribe(t)];
  await untilAllHear([stalled, reading], podCycle);
  stalled.stream.pause();
  // Large and many enough to fill every buffer on the way.
  const pod = await cri.runPod({ annotations: { filler: 'x'.repeat(200_000) } });
  for (let round = 0; round < 30; round++) {
    await cri.runtime.removeContainer({ containerId: await cri.create(pod, 'true') });
  }
  await cri.removeAll();
  const times = ({ heard }) =>
    heard
      .filter(({ podSandboxStatus }) => podSandboxStatus.id === pod)
      .map((event) => event.containerEventType);
  await eventually(() => times(reading).length === 63);
  assert.deepEqual(times(stalled), []);
  stalled.stream.resume();
  await eventually(() => assert.deepEqual(times(stalled), times(reading)));
});

test('davit inspect prints those that it finds, and names the rest', async () => {
  const id = await ok(
    daemon.davit(['run', '-d', '--name', 'web', '-e', 'A=\u009b1', '-a', 'k=v', image, 'sleep', '600']),
  );
  const { code, stdout, stderr } = await daemon.davit(['inspect', 'web', 'absent', id.slice(0, 8)]);
  assert.equal(code, 1);
  assert.match(stderr, /^davit: there is no container "absent".*\n$/);
  assert.ok(!stdout.includes('\u009b'));
  const [web, again] = JSON.parse(stdout);
  assert.deepEqual(web, again);
  assert.deepEqual([web.id, web.state, web.pod.annotations.k], [id, 'running', 'v']);
  assert.ok(web.spec.process.env.includes('A=\u009b1'));
  assert.equal(readFileSync(`/proc/${web.pid}/cmdline`, 'utf8'), 'sleep\x00600\0');
  await ok(daemon.davit(['stop', '-t', '0', 'web']));
  const [stopped] = JSON.parse(await ok(daemon.davit(['inspect', '-o', 'json', 'web'])));
  assert.deepEqual([stopped.pid, stopped.exit.code], [undefined, 137]);
  await ok(daemon.davit(['rm', 'web']));
});

test('davit events follows one namespace, as text or JSON, and fails when the daemon goes', async (t) => {
  const [text, json] = [follow(t, []), follow(t, ['-o', 'json'])];
  await untilAllHear([text, json], () => ok(runOnce(image, 'true')));
  await podCycle();
  await runOnce('--name', 'brief', image, 'sh', '-c', 'exit 3');
  await eventually(() => [text, json].every(({ heard }) => /pod.*remove.*brief/.test(heard.at(-1))));
  const all = json.heard.map((line) => JSON.parse(line));
  const events = all.filter(({ name }) => name === 'brief');
  assert.equal(
    events.map(({ subject, action }) => `${subject} ${action}`).join(),
    'pod start,container create,container start,container exit,pod stop,container remove,pod remove',
  );
  assert.deepEqual(
    events.flatMap(({ exit }) => exit?.code ?? []),
    [3],
  );
  assert.ok(!all.some(({ name }) => name.startsWith('pod-')));
  assert.match(
    text.heard.join('\n'),
    /^\d{4}-\S+Z {2}container {2}exit +[0-9a-f]{12} {2}brief \(3, Error\)$/m,
  );
  const [[code]] = await Promise.all([once(text.child, 'exit'), daemon.restart()]);
  assert.equal(code, 1);
});
