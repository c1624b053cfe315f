// What kubelet relies on in CRI's images, lists and statuses, and critest does not try.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { ContainerState, PodSandboxState, Signal } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { front } from '../support/image-service.ts';
import { assertNothingLeft, busybox, eventually, fixture, layer } from '../support/index.ts';

const { daemon, registry, image } = await fixture();
const cri = await criClient(daemon, image);
after(() => cri.close());

const pull = async (name, auth?) => (await cri.images.pullImage({ image: { image: name }, auth })).imageRef;
const statusOf = async (name) => (await cri.images.imageStatus({ image: { image: name } })).image;
const base64 = (text) => Buffer.from(text).toString('base64');

test('an image pulled by digest has that digest and no tag', async () => {
  const tagged = await registry.push('pinned:1', { layers: [layer({ file: 'pinned' })] });
  const id = await pull(tagged);
  const [pinned] = (await statusOf(id)).repoDigests;
  await cri.images.removeImage({ image: { image: id } });

  assert.equal(await pull(pinned), id);
  const { repoTags, repoDigests } = await statusOf(pinned);
  assert.deepEqual({ repoTags, repoDigests }, { repoTags: [], repoDigests: [pinned] });
  assert.equal(await statusOf(tagged), undefined);
  await cri.images.removeImage({ image: { image: pinned } });
  assert.equal(await statusOf(id), undefined);
});

test('PullImage logs in, but only to the registry that the credentials are for', async (t) => {
  const [username, password] = ['user', 'pass:wörd'];
  const auth = base64(`${username}:${password}`);
  const sent = [];
  const host = await front(t, registry, ({ request, response, pass }) => {
    if (request.headers.authorization) sent.push(request.headers.authorization);
    if (request.headers.authorization === `Basic ${auth}`) return pass();
    return response.writeHead(401, { 'www-authenticate': 'Basic realm="test"' }).end();
  });
  const name = `${host}/busybox`;

  await assert.rejects(pull(name), { code: 'Unauthenticated' });
  await assert.rejects(pull(name, { auth, serverAddress: registry.host }), { code: 'Unauthenticated' });
  await assert.rejects(pull(name, { auth: base64('no colon') }), /USER:PASSWORD/);
  assert.deepEqual(sent, []);

  const { id } = await statusOf(image);
  assert.equal(await pull(name, { username, password }), id);
  for (const serverAddress of ['', host, `https://${host}/v1/`]) {
    assert.equal(await pull(name, { auth, serverAddress }), id);
  }
  // kubelet pulls an image that is present to learn whether a pod may use it.
  await assert.rejects(pull(name, { username, password: 'wrong' }), { code: 'Unauthenticated' });
});

test('ImageFsInfo counts an image until it is removed', async () => {
  const used = async () => (await cri.images.imageFsInfo({})).imageFilesystems[0].usedBytes.value;
  const before = await used();
  const id = await pull(await registry.push('large', { layers: [layer({ file: randomBytes(2 ** 20) })] }));
  assert.ok((await used()) - before >= 2 * 2 ** 20, 'the blob and its unpacked copy');
  await cri.images.removeImage({ image: { image: id } });
  await eventually(async () => assert.equal(await used(), before));
});

test('a status names the stop signal that will be sent', async (t) => {
  t.after(() => cri.removeAll());
  const quitting = await registry.push('quitting', busybox({ config: { StopSignal: 'SIGQUIT' } }));
  await pull(quitting);
  const pod = await cri.runPod();
  const signalOf = async (config) => (await cri.status(await cri.create(pod, 'true', config))).stopSignal;
  assert.equal(await signalOf({}), Signal.SIGNAL_SIGTERM);
  assert.equal(await signalOf({ image: { image: quitting } }), Signal.SIGNAL_SIGQUIT);
  const stopSignal = Signal.SIGNAL_SIGRTMINPLUS3;
  assert.equal(await signalOf({ image: { image: quitting }, stopSignal }), stopSignal);
});

test('lists are filtered by id, pod, state and every label given', async () => {
  const ready = await cri.runPod({ labels: { app: 'web', tier: '1' } });
  const stopped = await cri.runPod({ labels: { app: 'web' } });
  const created = await cri.create(ready, 'true', { labels: { role: 'main' } });
  const exited = await cri.start(stopped, 'sleep 600');
  await cri.runtime.stopPodSandbox({ podSandboxId: stopped });
  const pods = async (filter) => (await cri.runtime.listPodSandbox({ filter })).items.map(({ id }) => id);
  const containers = async (filter) =>
    (await cri.runtime.listContainers({ filter })).containers.map(({ id }) => id);

  assert.deepEqual(await pods({ id: stopped.slice(0, 12) }), [stopped]);
  assert.deepEqual(await pods({ state: { state: PodSandboxState.SANDBOX_READY } }), [ready]);
  assert.deepEqual(await pods({ labelSelector: { app: 'web', tier: '1' } }), [ready]);
  assert.deepEqual(await containers({ podSandboxId: stopped }), [exited]);
  assert.deepEqual(await containers({ state: { state: ContainerState.CONTAINER_CREATED } }), [created]);
  assert.deepEqual(await containers({ labelSelector: { role: 'main' } }), [created]);
  assert.deepEqual(await containers({ id: created, podSandboxId: stopped }), []);
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
