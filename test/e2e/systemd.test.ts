// The example unit and the systemd cgroup driver, under a real systemd that is pid 1 of nested namespaces.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { CgroupDriver, ContainerState } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { Daemon } from '../support/daemon.ts';
import { busybox } from '../support/images.ts';
import { checkout, eventually, ok, run } from '../support/index.ts';
import { startRegistry } from '../support/registry.ts';
import { cacheDir, scratch, writeFile } from '../support/tools.ts';

const registry = await startRegistry();
const image = await registry.push('busybox:latest', busybox());
const daemon = new Daemon({ config: 'cgroup_driver = "systemd"\noci_runtime = "runc"' });

const units = scratch();
const log = writeFile(join(units, 'log'), '');
const example = readFileSync(join(checkout, 'examples/systemd/davit.service'), 'utf8');
const unpacked = join(cacheDir, 'debian/systemd');
writeFile(join(units, 'default.target'), '[Unit]\nWants=davit.service\n');
writeFile(join(units, 'davit.service'), example);
writeFile(
  join(units, 'davit.service.d/here.conf'),
  `[Unit]
DefaultDependencies=no
[Service]
ExecStart=
ExecStart=${process.execPath} ${checkout}/dist/davit.js daemon --prefix ${daemon.prefix}
Environment=PATH=${unpacked}/bin:${unpacked}/usr/bin:${process.env.PATH}
PassEnvironment=LD_LIBRARY_PATH
StandardOutput=append:${log}
`,
);
const boot = spawn(join(checkout, 'test/support/boot-systemd'), [units], {
  stdio: ['ignore', 'ignore', 'inherit'],
  env: { ...process.env, DAVIT_TEST_CACHE: cacheDir },
});

const connect = () => eventually(() => criClient(daemon, image));
let cri = await connect().catch((cause) => {
  boot.kill('SIGKILL');
  throw new Error(`no daemon under systemd\n${readFileSync(log, 'utf8')}`, { cause });
});
after(() => {
  cri.close();
  boot.kill('SIGKILL');
  return registry.stop();
});

const init = readFileSync(`/proc/${boot.pid}/task/${boot.pid}/children`, 'utf8').trim();
const [, libraries] = /LD_LIBRARY_PATH=([^\0]*)/.exec(readFileSync(`/proc/${init}/environ`, 'utf8'));
const systemctl = (...args) =>
  ok(
    run('nsenter', ['--target', init, '--mount', '--pid', '--cgroup', 'systemctl', ...args], {
      env: { LD_LIBRARY_PATH: libraries, PATH: `${unpacked}/bin:${unpacked}/usr/bin:${process.env.PATH}` },
    }),
  );
const hasCgroup = (path) => existsSync(`/proc/${init}/root/sys/fs/cgroup${path}`);
const SLICE = '/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod1_2.slice';

test("a container is a scope in kubelet's slice, with stats", async () => {
  assert.equal((await cri.runtime.runtimeConfig({})).linux.cgroupDriver, CgroupDriver.SYSTEMD);
  const podSandboxId = await cri.runPod({ linux: { cgroupParent: SLICE } });
  const containerId = await cri.start(podSandboxId, 'sleep 600');
  const scope = `davit-${containerId}.scope`;
  assert.equal(await systemctl('show', '--value', '-p', 'ControlGroup', scope), `${SLICE}/${scope}`);
  assert.ok((await cri.runtime.containerStats({ containerId })).stats.cpu.usageCoreNanoSeconds.value > 0n);
  assert.ok(
    (await cri.runtime.podSandboxStats({ podSandboxId })).stats.linux.cpu.usageCoreNanoSeconds.value > 0n,
  );
  const { stdout } = await cri.runtime.execSync({ containerId, cmd: ['echo', 'hi'] });
  assert.equal(Buffer.from(stdout).toString(), 'hi\n');
  await cri.removeAll();
  await eventually(() => assert.ok(!hasCgroup(`${SLICE}/${scope}`)));
  assert.ok(hasCgroup(SLICE));
});

test('a parent that is no slice is refused', async () => {
  await assert.rejects(
    cri.runPod({ linux: { cgroupParent: '/kubepods/pod1' } }),
    /cgroup_parent .* is not a slice/,
  );
  assert.deepEqual((await cri.runtime.listPodSandbox({})).items, []);
});

test("containers outlive the unit, and a pod's own slice goes with the pod", async () => {
  const pod = await cri.runPod();
  const id = await cri.start(pod, 'trap "exit 3" TERM; while sleep 0.1; do :; done');
  assert.ok(hasCgroup(`/davit.slice/davit-${pod}.slice/davit-${id}.scope`));
  cri.close();
  await systemctl('stop', 'davit');
  await systemctl('start', 'davit');
  cri = await connect();
  assert.equal((await cri.status(id)).state, ContainerState.CONTAINER_RUNNING);
  await cri.runtime.stopContainer({ containerId: id, timeout: 60n });
  assert.equal((await cri.status(id)).exitCode, 3);
  await cri.removeAll();
  await eventually(() => assert.ok(!hasCgroup(`/davit.slice/davit-${pod}.slice`)));
  // systemd learns of unmounts a little after they happen.
  await eventually(async () => !(await systemctl('list-units', '--state=active', '--full')).includes(pod));
});
