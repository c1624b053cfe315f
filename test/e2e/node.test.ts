// What a Kubernetes node needs of the daemon, beyond critest.
import assert from 'node:assert/strict';

import { join, relative } from 'node:path';
import { after, afterEach, test } from 'node:test';
import { NamespaceMode } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { busybox } from '../support/images.ts';
import { assertNothingLeft, find, fixture, ok, scratch } from '../support/index.ts';

const { daemon, registry, image } = await fixture({ config: 'built_in_network = false' });
const cri = await criClient(daemon, image);
after(() => cri.close());
afterEach(async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

const hostPod = (config = {}) =>
  cri.runPod({
    linux: { securityContext: { namespaceOptions: { network: NamespaceMode.NODE } } },
    ...config,
  });

test("without the built-in network, pods wait for the cluster's CNI config", async () => {
  const network = async () =>
    (await cri.runtime.status({})).status.conditions.find(({ type }) => type === 'NetworkReady');
  assert.equal((await network()).status, false);
  await assert.rejects(cri.runPod(), /no CNI config in .*built_in_network is false/);
  await hostPod();
  const config = { cniVersion: '1.0.0', name: 'cluster', plugins: [{ type: 'loopback' }] };
  daemon.write('etc/cni/net.d/10-cluster.conflist', JSON.stringify(config));
  assert.equal((await network()).status, true);
  await cri.runPod();
});

test("the image's group goes with the image's user, which kubelet repeats", async () => {
  const own = await registry.push('grouped:latest', { ...busybox(), config: { User: '1000:2000' } });
  await cri.images.pullImage({ image: { image: own } });
  const pod = await hostPod();
  const ids = (securityContext) =>
    cri.output(pod, 'echo $(id -u):$(id -g)', { image: { image: own }, linux: { securityContext } });
  assert.equal(await ids({ runAsUser: { value: 1000n } }), '1000:2000');
  assert.equal(await ids({ runAsUser: { value: 1000n }, runAsGroup: { value: 0n } }), '1000:0');
  assert.equal(await ids({ runAsUser: { value: 1001n } }), '1001:0');
});

test("a volume at /etc does not hide the pod's resolver", async () => {
  const pod = await hostPod({ dnsConfig: { servers: ['127.0.0.9'] } });
  const mounts = [{ hostPath: scratch(), containerPath: '/etc' }];
  assert.equal(await cri.output(pod, 'cat /etc/resolv.conf', { mounts }), 'nameserver 127.0.0.9');
});

test('a log path that conmon would cut short is refused', async () => {
  const pod = await hostPod({ logDirectory: scratch() });
  await assert.rejects(cri.create(pod, 'true', { logPath: 'a:b.log' }), /log_path: .*a:b\.log/);
});

test('images are on one filesystem, and are not pulled for an unknown handler', async () => {
  const { imageFilesystems, containerFilesystems } = await cri.images.imageFsInfo({});
  assert.deepEqual([imageFilesystems.length, containerFilesystems.length], [1, 0]);
  await assert.rejects(cri.images.pullImage({ image: { image, runtimeHandler: 'absent' } }), /absent/);
});

test("other users can reach no file of the daemon's but the pods' init", async () => {
  const containerId = await cri.start(await hostPod(), 'echo logged; sleep 1000');
  await cri.runtime.execSync({ containerId, cmd: ['true'] });
  await ok(daemon.davit(['pull', image]));
  const roots = ['var/lib/davit', 'run/davit'].map((folder) => join(daemon.prefix, folder));
  const closedFolder = ['-type', 'd', '!', '-perm', '/011', '-prune'];
  const openFile = ['!', '-type', 'd', '!', '-type', 'l', '-perm', '/077', '-print'];
  const names = find(roots, ...closedFolder, '-o', ...openFile);
  assert.deepEqual(
    names.map((path) => relative(daemon.prefix, path)),
    ['var/lib/davit/pod-init/catatonit'],
  );
});
