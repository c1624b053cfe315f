// What critest leaves out: refusals, ambient capabilities and profiles with conditions.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { cgroupMode } from '../../core/lifecycle/cgroups/mode.ts';
import { SecurityProfile_ProfileType } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, fixture } from '../support/index.ts';

const { Localhost, RuntimeDefault } = SecurityProfile_ProfileType;
const { daemon, image } = await fixture();
const cri = await criClient(daemon, image);
after(() => cri.close());

const secured = (securityContext) => ({ linux: { securityContext } });
const sized = (resources) => ({ linux: { resources } });

test("a pod's field that cannot be honoured is refused by name", async () => {
  for (const [config, message] of [
    [{ hostname: 'h'.repeat(65) }, /hostname: /],
    [{ dnsConfig: { servers: ['dns.example'] } }, /dns_config.servers: /],
    [{ dnsConfig: { searches: ['a\nnameserver'] } }, /dns_config: /],
    [{ linux: { cgroupParent: 'kubepods.slice' } }, /cgroup_parent .* cgroup_driver/],
    [{ linux: { cgroupParent: '/a/../b' } }, /cgroup_parent /],
    [{ linux: { sysctls: { 'net.core.somaxconn': '' } } }, /somaxconn": the value is empty/],
    [secured({ runAsGroup: { value: 5n } }), /run_as_group: /],
  ])
    await assert.rejects(cri.runPod(config), message);
  await assertNothingLeft(daemon);
});

test("a container's field that cannot be honoured is refused by name", async () => {
  const pod = await cri.runPod();
  const broken = daemon.write('broken.json', '{"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [null]}');
  for (const [config, message] of [
    [secured({ maskedPaths: ['etc'] }), /masked_paths: /],
    [secured({ seccomp: { profileType: RuntimeDefault, localhostRef: '/p' } }), /seccomp.localhost_ref: /],
    [secured({ seccomp: { profileType: Localhost, localhostRef: broken } }), /broken.json: syscalls\[0\]/],
    [secured({ apparmor: { profileType: Localhost, localhostRef: 'not-loaded' } }), /apparmor: /],
    [secured({ apparmor: { profileType: 9 } }), /apparmor.profile_type: /],
    [{ devices: [{ hostPath: '/dev/null', containerPath: 'null' }] }, /devices: /],
    [sized({ cpuShares: -1n }), /cpu_shares: /],
    [sized({ oomScoreAdj: 1001n }), /oom_score_adj: /],
    [sized({ cpusetCpus: 'all' }), /cpuset_cpus: /],
    [
      sized({ memoryLimitInBytes: 2n << 30n, memorySwapLimitInBytes: 1n << 30n }),
      /memory_swap_limit_in_bytes: /,
    ],
    [sized({ unified: { [cgroupMode() === 'v2' ? 'high' : 'memory.high']: '1' } }), /unified: /],
  ])
    await assert.rejects(cri.create(pod, 'true', config), message);
  const containerId = await cri.create(pod, 'true');
  await assert.rejects(
    cri.runtime.updateContainerResources({ containerId, linux: { cpuQuota: -2n } }),
    /cpu_quota: /,
  );
  await cri.removeAll();
  await assertNothingLeft(daemon);
});

test('an ambient capability stays with a user who is not root', async () => {
  const config = secured({
    runAsUser: { value: 1000n },
    capabilities: { addAmbientCapabilities: ['NET_RAW'] },
  });
  assert.match(await cri.output(await cri.runPod(), 'grep CapEff /proc/self/status', config), /\t0+2000$/);
  await cri.removeAll();
});

test("a seccomp rule's conditions are honoured", async () => {
  const deny = (names, conditions) => ({ names, action: 'SCMP_ACT_ERRNO', ...conditions });
  const syscalls = [
    deny(['mkdir', 'mkdirat'], { excludes: { caps: ['CAP_SYS_NICE'] }, includes: { minKernel: '4.8' } }),
    deny(['symlink', 'symlinkat'], { includes: { minKernel: '99.0' } }),
    deny(['symlink', 'symlinkat'], { includes: { arches: ['s390'] } }),
  ];
  const localhostRef = daemon.write(
    'profile.json',
    JSON.stringify({ defaultAction: 'SCMP_ACT_ALLOW', syscalls }),
  );
  const pod = await cri.runPod();
  const made = (addCapabilities) =>
    cri.output(
      pod,
      'mkdir /made-dir 2>/dev/null; ln -s x /made-link; echo /made-*',
      secured({ seccomp: { profileType: Localhost, localhostRef }, capabilities: { addCapabilities } }),
    );
  assert.equal(await made([]), '/made-link');
  assert.equal(await made(['SYS_NICE']), '/made-dir /made-link');
  await cri.removeAll();
});

test('a privileged container needs the client to call its pod privileged, at the start or by now', async () => {
  const podSandboxId = await cri.runPod();
  const privileged = secured({ privileged: true });
  const config = { metadata: { name: 'debug' }, image: { image }, ...privileged };
  await assert.rejects(cri.runtime.createContainer({ podSandboxId, config }), /needs a privileged pod/);
  await cri.runtime.createContainer({ podSandboxId, config, sandboxConfig: privileged });
  await cri.removeAll();
});
