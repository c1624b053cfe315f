import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { CgroupDriver } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { startDaemon } from '../support/daemon.ts';
import { assertNothingLeft, eventually, fixture, ok } from '../support/index.ts';
import { adjusting } from '../support/puppet.ts';
import { scratch, tool, writeFile } from '../support/tools.ts';

/** runc under another name, which claims no features. */
const plain = writeFile(
  join(scratch(), 'plain'),
  '#!/bin/sh\ncase " $* " in *" features "*) exit 1 ;; esac\nexec runc "$@"\n',
);
const { daemon, image } = await fixture({
  plugins: { '10-new': tool('nri-puppet') },
  files: { 'etc/nri/conf.d/new.conf': JSON.stringify({ record: join(scratch(), 'heard') }) },
  config: `oci_runtime = "runc"
[runtime_handlers]
plain.oci_runtime = "${plain}"
absent.oci_runtime = "/nowhere/runsc"`,
});
let cri = await criClient(daemon, image);
after(() => cri.close());

const runWith = (runtimeHandler) =>
  cri.runtime.runPodSandbox({ config: { metadata: { name: 'p', uid: runtimeHandler } }, runtimeHandler });

test('Status lists the handlers that can run, each with its own features', async () => {
  const { runtimeHandlers } = await cri.runtime.status({});
  assert.deepEqual(
    runtimeHandlers.map(({ name, features }) => [name, features.recursiveReadOnlyMounts]),
    [
      ['', true],
      ['plain', false],
    ],
  );
  assert.equal((await cri.runtime.runtimeConfig({})).linux.cgroupDriver, CgroupDriver.CGROUPFS);
});

test("a pod's containers run on its handler's runtime", async () => {
  const { podSandboxId } = await runWith('plain');
  const id = await cri.start(podSandboxId, 'sleep 600');
  assert.deepEqual(readdirSync(daemon.path('run/davit/runtimes/plain')), [id]);
  assert.equal((await cri.runtime.podSandboxStatus({ podSandboxId })).status.runtimeHandler, 'plain');
  await cri.removeAll();
});

test("a plugin's adjustment is checked against the pod's own runtime", async () => {
  const { podSandboxId } = await runWith('plain');
  const annotations = adjusting('new', { linux: { scheduler: { policy: 'SCHED_BATCH', nice: 5 } } });
  await eventually(() =>
    assert.rejects(cri.create(podSandboxId, 'true', { annotations }), /plain cannot apply/),
  );
  await cri.removeAll();
});

test('an unknown handler, and one that is not installed, are refused', async () => {
  await assert.rejects(runWith('constructor'), /no runtime handler "constructor"/);
  await assert.rejects(runWith('absent'), /runsc is not installed; the runtime handler absent/);
  await assertNothingLeft(daemon);
});

test('the systemd driver without systemd is not ready', async (t) => {
  const other = await startDaemon({ config: 'cgroup_driver = "systemd"' });
  t.after(() => other.stop());
  const { status } = JSON.parse(await ok(other.crictl(['info'])));
  assert.equal(status.conditions[0].status, false);
  assert.match(status.conditions[0].message, /systemd is not running/);
});

test('a wrong handler table stops the start', async () => {
  const start = (config) => startDaemon({ config });
  await assert.rejects(
    start('[runtime_handlers.Big]\noci_runtime = "x"'),
    /runtime_handlers must be tables named/,
  );
  await assert.rejects(start('[runtime_handlers.a]'), /runtime_handlers\.a\.oci_runtime is required/);
});

test("kubelet's pod CIDR reaches a plugin that asks for it, also after a restart", async () => {
  const update = (podCidr) =>
    cri.runtime.updateRuntimeConfig({ runtimeConfig: { networkConfig: { podCidr } } });
  await update('10.77.3.0/24');
  await assert.rejects(update('10.77.4.0/24,10.0.0.0/33'), /pod_cidr: "10.0.0.0\/33"/);
  const ipam = { type: 'host-local', dataDir: daemon.path('leases') };
  const plugins = [{ type: 'bridge', capabilities: { ipRanges: true, dns: true }, ipam }];
  daemon.write('etc/cni/net.d/10.conflist', JSON.stringify({ cniVersion: '0.4.0', name: 'n', plugins }));
  cri.close();
  await daemon.restart();
  cri = await criClient(daemon, image);
  const podSandboxId = await cri.runPod({ dnsConfig: { servers: ['10.77.3.1'] } });
  assert.equal((await cri.runtime.podSandboxStatus({ podSandboxId })).status.network.ip, '10.77.3.2');
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
