import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { after, afterEach, test } from 'node:test';
import { NamespaceMode } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import {
  assertNothingLeft,
  busybox,
  eventually,
  fixture,
  scratch,
  tool,
  writeFile,
} from '../support/index.ts';

const { daemon, registry, image } = await fixture({ config: `oci_runtime = "${tool('runc')}"` });
let cri = await criClient(daemon, image);
after(() => cri.close());
afterEach(async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

const range = (hostId, length = 65536, containerId = 0) => [{ containerId, hostId, length }];
const usernsOptions = { mode: NamespaceMode.POD, uids: range(200000), gids: range(300000) };
const within = (namespaceOptions, linux = {}) => ({
  linux: { securityContext: { namespaceOptions }, ...linux },
});
const mapped = within({ usernsOptions });

test("the pod's root owns the rootfs, /etc and /dev/shm, and is nobody on the host", async () => {
  const script = `echo $(cat /proc/self/uid_map /proc/self/gid_map)
    stat -c %u:%g / /bin/sh /etc/hosts /etc/hostname /etc/resolv.conf /dev/shm /dev/mqueue /sys/class/net/lo/mtu | sort -u
    echo x >>/etc/passwd && echo x >>/etc/hosts && touch /new /dev/shm/new && chown 7:8 /new && stat -c %u:%g /new`;
  assert.equal(
    await cri.output(await cri.runPod(mapped), script, mapped),
    '0 200000 65536 0 300000 65536\n0:0\n7:8',
  );
  assert.equal(await cri.output(await cri.runPod(), 'stat -c %u:%g / /bin/sh | sort -u'), '0:0');
});

test("the user namespace owns the pod's other namespaces", async () => {
  const pod = await cri.runPod({ ...mapped, hostname: 'first' });
  const capable = { capabilities: { addCapabilities: ['NET_ADMIN', 'SYS_ADMIN'] } };
  const script = `hostname; hostname second && hostname; ip link set lo mtu 1400 && cat /sys/class/net/lo/mtu
    ip -o addr | grep -c 'eth0.*inet '; cat /proc/1/comm; awk '/^(Uid|CapEff)/ { print $2 }' /proc/1/status`;
  const output = await cri.output(pod, script, { linux: { securityContext: capable } });
  assert.deepEqual(output.split('\n'), [
    'first',
    'second',
    '1400',
    '1',
    'catatonit',
    '65535',
    '0'.repeat(16),
  ]);
});

test('a pod that shares no PID namespace has no process, and outlives the daemon', async () => {
  const own = within({ usernsOptions, pid: NamespaceMode.CONTAINER });
  const pod = await cri.runPod(own);
  const users = () => execFileSync('ps', ['-eo', 'uid='], { encoding: 'utf8' }).split(/\s+/).map(Number);
  await eventually(() => users().every((uid) => uid < 200000));
  cri.close();
  await daemon.stop('SIGKILL');
  await daemon.start();
  cri = await criClient(daemon, image);
  assert.equal(await cri.output(pod, 'echo $$ $(cat /proc/self/uid_map)', own), '1 0 200000 65536');
});

test("sysctls are set, with ids read as the pod's", async () => {
  const sysctls = { 'kernel.shm_rmid_forced': '1', 'fs.mqueue.msg_max': '77', 'kernel.domainname': 'here' };
  const pod = await cri.runPod(within({ usernsOptions }, { sysctls }));
  const files = 'kernel/shm_rmid_forced fs/mqueue/msg_max kernel/domainname net/ipv4/ping_group_range';
  assert.equal(await cri.output(pod, `cd /proc/sys; echo $(cat ${files})`), '1 77 here 0 65535');
  const limited = { sysctls: { 'user.max_user_namespaces': '3' } };
  const own = await cri.runPod(within({ usernsOptions }, limited));
  assert.equal(await cri.output(own, 'cat /proc/sys/user/max_user_namespaces'), '3');
  await assert.rejects(cri.runPod(within({}, limited)), /shares the host's user namespace/);
  const bad = within({ usernsOptions }, { sysctls: { 'net.ipv4.ip_forward': 'maybe' } });
  await assert.rejects(cri.runPod(bad), /ip_forward.*cannot set "maybe" \(Invalid argument\)/);
});

test('volumes with mappings, and image volumes, show their owners unshifted', async () => {
  const hostPath = scratch();
  writeFile(join(hostPath, 'old'), '');
  const mappings = { uidMappings: usernsOptions.uids, gidMappings: usernsOptions.gids };
  const mounts = [
    { hostPath, containerPath: '/mapped', ...mappings },
    { hostPath, containerPath: '/plain' },
    { image: { image }, readonly: true, containerPath: '/image', ...mappings },
  ];
  const script = 'touch /mapped/new; echo $(stat -c %u /mapped/old /plain/old /image/bin/sh)';
  assert.equal(await cri.output(await cri.runPod(mapped), script, { mounts }), '0 65534 0');
  assert.equal(statSync(join(hostPath, 'new')).uid, 0);
});

test('a rootfs that is not an overlay is mapped too', async () => {
  const other = await fixture({ config: `oci_runtime = "${tool('runc')}"\nsnapshotter = "native"` });
  const client = await criClient(other.daemon, other.image);
  const script =
    'touch /new; echo $(stat -c %u /new /bin/sh); grep -c " / [^ ]*idmapped" /proc/self/mountinfo';
  assert.equal(await client.output(await client.runPod(mapped), script), '0 0\n1');
  await client.removeAll();
  client.close();
  await assertNothingLeft(other.daemon);
});

test('state folders let in the root of their own pod and nobody else', async () => {
  const [pod, plainPod] = [await cri.runPod(mapped), await cri.runPod()];
  const [own, plain] = [await cri.create(pod, 'true'), await cri.create(plainPod, 'true')];
  const access = (...path) => {
    const { uid, gid, mode } = statSync(daemon.path('run/davit', ...path));
    return `${uid}:${gid} ${(mode & 0o777).toString(8)}`;
  };
  assert.deepEqual([access('pods', pod), access('containers', own)], ['0:300000 710', '0:300000 710']);
  assert.deepEqual([access('pods', plainPod), access('containers', plain)], ['0:0 700', '0:0 700']);
  assert.equal(access('davit.sock'), '0:0 600');
});

test('unsound requests are refused', async () => {
  for (const [change, expected] of [
    [{ mode: NamespaceMode.CONTAINER }, /mode must be POD or NODE/],
    [{ mode: NamespaceMode.NODE }, /NODE takes no mappings/],
    [{ gids: [] }, /gids must hold exactly one/],
    [{ uids: [...range(1000), ...range(100000)] }, /uids must hold exactly one/],
    [{ uids: range(1000, 10, 1) }, /must map container id 0/],
    [{ uids: range(0) }, /host's id 0/],
    [{ uids: range(2 ** 32 - 10) }, /reaches past/],
  ]) {
    await assert.rejects(cri.runPod(within({ usernsOptions: { ...usernsOptions, ...change } })), expected);
  }
  for (const kind of ['network', 'ipc', 'pid'])
    await assert.rejects(cri.runPod(within({ usernsOptions, [kind]: NamespaceMode.NODE })), /rules out/);
  await assert.rejects(cri.create(await cri.runPod(), 'true', mapped), /differ from its pod's/);
  const host = within({ usernsOptions: { mode: NamespaceMode.NODE } });
  await assert.rejects(cri.create(await cri.runPod(mapped), 'true', host), /differ from its pod's/);
  chmodSync(daemon.prefix, 0o700);
  await assert.rejects(cri.runPod(mapped), /chmod o\+x/);
  chmodSync(daemon.prefix, 0o711);
});

test('terminals, exec, other users, a read-only rootfs and privilege work as elsewhere', async () => {
  const privileged = { privileged: true, namespaceOptions: { usernsOptions } };
  const pod = await cri.runPod({ linux: { securityContext: privileged } });
  const securityContext = { runAsUser: { value: 1000n }, readonlyRootfs: true };
  const containerId = await cri.start(pod, 'sleep 1000', { tty: true, linux: { securityContext } });
  const cmd = ['sh', '-c', 'id -u >/dev/stdout; touch /tmp/new 2>/dev/stderr'];
  const { stdout, stderr } = await cri.runtime.execSync({ containerId, cmd });
  assert.equal(`${Buffer.concat([stdout, stderr])}`, '1000\ntouch: /tmp/new: Read-only file system\n');
  assert.equal(await cri.output(pod, 'id -u >/dev/stderr', { linux: { securityContext } }), '1000');
  const script = 'mount -t tmpfs none /tmp && echo mounted >/dev/stdout';
  assert.equal(await cri.output(pod, script, { linux: { securityContext: privileged } }), 'mounted');
});

test("a volume that the image declares belongs to the pod's root", async () => {
  const image = {
    image: await registry.push('declares:1', busybox({ config: { Volumes: { '/root': {} } } })),
  };
  await cri.images.pullImage({ image });
  const script = `touch /root/a; stat -c %u:%g /root /root/a; grep -c ' /root ' /proc/mounts`;
  assert.equal(await cri.output(await cri.runPod(mapped), script, { ...mapped, image }), '0:0\n0:0\n1');
});
