import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, afterEach, test } from 'node:test';
import { ContainerState, NamespaceMode, PodSandboxState } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, busybox, eventually, fixture, layer, scratch } from '../support/index.ts';

const { daemon, registry, image } = await fixture();
let cri = await criClient(daemon, image);
after(() => cri.close());
afterEach(async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

const secured = (securityContext) => ({ linux: { securityContext } });

test('the image config becomes the process', async () => {
  const files = layer({
    'etc/passwd': 'app:x:1000:1001::/home/app:/bin/sh\n',
    'etc/group': 'extra:x:50:app\n',
  });
  const config = {
    User: 'app',
    WorkingDir: '/tmp',
    Env: ['PATH=/bin', 'A=image', 'B=image'],
    Entrypoint: ['sh', '-c'],
    Cmd: ['echo $A $B $PWD $HOME $(id -u) $(id -G)'],
  };
  const custom = await registry.push('custom:1', busybox({ layers: [files], config }));
  await cri.images.pullImage({ image: { image: custom } });
  const output = await cri.output(await cri.runPod(), '', {
    image: { image: custom },
    command: [],
    envs: [{ key: 'B', value: Buffer.from('own') }],
  });
  assert.equal(output, 'image own /tmp /home/app 1000 1001 50');
});

test('the defaults are safe', async () => {
  const script = `exec 2>&1; grep -E '^(CapEff|Seccomp):' /proc/self/status; wc -c </proc/keys
    echo 1 >/proc/sys/kernel/shm_rmid_forced; unshare -U true; mknod /tmp/disk b 7 0 && head -c1 /tmp/disk`;
  const output = await cri.output(await cri.runPod(), script, secured({ seccomp: {} }));
  for (const expected of [
    /CapEff:\t00000000a80425fb/,
    /Seccomp:\t2/,
    /^0$/m,
    /Read-only file system/,
    /unshare.*not permitted/,
    /disk: Operation not permitted/,
  ]) {
    assert.match(output, expected);
  }
});

test('containers share the namespaces of their pod and no other', async () => {
  const script = 'for n in net ipc uts pid; do readlink /proc/self/ns/$n; done';
  const [pod, other] = await Promise.all([cri.runPod(), cri.runPod()]);
  const [first, second, apart] = await Promise.all([pod, pod, other].map((id) => cri.output(id, script)));
  assert.equal(first, second);
  assert.equal(new Set([...first.split('\n'), ...apart.split('\n')]).size, 8);
});

test("a pod's init has no privilege and sees nothing of the host", async () => {
  const script = "grep -E '^(Uid|CapPrm)' /proc/1/status; ls /proc/1/root/../..; touch /proc/1/root/x";
  const output = await cri.output(
    await cri.runPod(),
    script,
    secured({ capabilities: { addCapabilities: ['SYS_PTRACE'] } }),
  );
  for (const expected of [/^Uid:\t65535/m, /^CapPrm:\t0{16}$/m, /^catatonit$/m, /Read-only/])
    assert.match(output, expected);
  assert.doesNotMatch(output, /^etc$/m);
});

test('a pod gets its hostname, resolver, sysctls and an address', async () => {
  const pod = await cri.runPod({
    hostname: 'web',
    dnsConfig: { servers: ['127.0.0.53'], searches: ['a.test'] },
    linux: { sysctls: { 'fs.mqueue.msg_max': '77' } },
  });
  const { status } = await cri.runtime.podSandboxStatus({ podSandboxId: pod });
  const output = await cri.output(
    pod,
    'hostname; hostname -i; cat /etc/resolv.conf /proc/sys/fs/mqueue/msg_max',
  );
  assert.equal(output, `web\n${status.network.ip}\nsearch a.test\nnameserver 127.0.0.53\n77`);
});

test('a step that fails is rolled back, and the name is free again', async () => {
  const metadata = { name: 'again', namespace: 'default', uid: '1' };
  await assert.rejects(
    cri.runPod({ metadata, linux: { sysctls: { 'vm.swappiness': '1' } } }),
    /would change the host/,
  );
  await assertNothingLeft(daemon);
  const pod = await cri.runPod({ metadata });
  await assert.rejects(cri.runPod({ metadata }), { code: 'AlreadyExists' });
  await assert.rejects(
    cri.create(pod, 'true', { metadata, ...secured({ runAsUsername: 'ghost' }) }),
    /no user "ghost"/,
  );
  const containerId = await cri.create(pod, '', { metadata, command: ['/absent'] });
  await assert.rejects(cri.runtime.startContainer({ containerId }), /\/absent/);
  const { exitCode, reason } = await cri.status(containerId);
  assert.deepEqual([exitCode, reason], [128, 'StartError']);
});

test('stop sends the stop signal, then kills', async () => {
  const pod = await cri.runPod();
  const shared = scratch();
  const own = {
    mounts: [{ hostPath: shared, containerPath: '/shared' }],
    ...secured({ namespaceOptions: { pid: NamespaceMode.CONTAINER } }),
  };
  const polite = await cri.start(pod, 'trap "exit 5" TERM; touch /shared/ready; sleep 600 & wait', own);
  const deaf = await cri.start(pod, 'exec sleep 600', own);
  await eventually(() => existsSync(join(shared, 'ready')));
  await cri.runtime.stopContainer({ containerId: polite, timeout: 60n });
  await cri.runtime.stopContainer({ containerId: deaf, timeout: 1n });
  assert.deepEqual([(await cri.status(polite)).exitCode, (await cri.status(deaf)).exitCode], [5, 137]);
});

test('containers, logs and exit codes outlive the daemon', async () => {
  const pod = await cri.runPod();
  const shared = scratch();
  const mounts = [{ hostPath: shared, containerPath: '/shared' }];
  const ending = await cri.start(
    pod,
    'echo before; until [ -e /shared/go ]; do sleep 0.05; done; echo after; exit 3',
    { mounts },
  );
  const staying = await cri.start(pod, 'sleep 600');
  const waiting = await cri.create(pod, 'echo late');
  await daemon.stop('SIGKILL');
  writeFileSync(join(shared, 'go'), '');
  await eventually(() => existsSync(daemon.path('run/davit/containers', ending, 'exit')));
  await daemon.start();
  cri = await criClient(daemon, image);

  const { exitCode, output } = await cri.exited(ending);
  assert.deepEqual([exitCode, output], [3, 'before\nafter']);
  assert.equal((await cri.status(staying)).state, ContainerState.CONTAINER_RUNNING);
  assert.equal(
    (await cri.runtime.podSandboxStatus({ podSandboxId: pod })).status.state,
    PodSandboxState.SANDBOX_READY,
  );
  await cri.runtime.startContainer({ containerId: waiting });
  assert.equal((await cri.exited(waiting)).output, 'late');
});
