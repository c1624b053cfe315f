// On Debian's runc. nri-newer-fields.test.ts has the fields that need a later one.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertNothingLeft, scratch, writeFile } from '../support/index.ts';
import { adjusting, cgroupValue, memoryLimit, puppetFixture, STUBS } from '../support/puppet.ts';

const { daemon, cri, heard } = await puppetFixture(
  {
    '05-last': { manifest: 'late = true' },
    '10-new': {},
    '20-old': {},
    '30-meek': { manifest: 'allow = ["env"]' },
  },
  { top: 'oci_runtime = "runc"' },
);
// The netdev plugin would take net devices off the OCI runtime's hands.
daemon.write('etc/nri/plugins.d/netdev.toml', 'enabled = false');
const pod = await cri.runPod();
const isV2 = existsSync('/sys/fs/cgroup/cgroup.controllers');
const folder = scratch();
writeFile(join(folder, 'note'), 'from the host');
const bind = (destination) => ({ destination, type: 'bind', source: folder, options: ['rbind', 'ro'] });
const env = (pairs) => Object.entries(pairs).map(([key, value]) => ({ key, value }));

async function lines(annotations, commands, config = {}) {
  return (await cri.output(pod, commands.join('\n'), { annotations, ...config })).split('\n');
}

const furnished = {
  envs: env({ A: Buffer.from('1'), B: Buffer.from('1') }),
  mounts: [{ containerPath: '/data', hostPath: folder }],
  devices: [{ containerPath: '/dev/extra', hostPath: '/dev/zero', permissions: 'rw' }],
};
const inventory = [
  'ls -d /data/note /dev/extra 2>/dev/null',
  'tr "\\0" "\\n" </proc/$$/environ | grep "^[AB]="',
];

for (const name of STUBS) {
  test(`${name} stub: a reply that only removes something removes it`, async () => {
    const all = ['/data/note', '/dev/extra', 'A=1', 'B=1'];
    const removals = [
      { mounts: [{ destination: '-/data' }] },
      { linux: { devices: [{ path: '-/dev/extra' }] } },
      { env: [{ key: '-A' }] },
    ];
    for (const [at, adjust] of removals.entries()) {
      assert.deepEqual(await lines(adjusting(name, adjust), inventory, furnished), all.toSpliced(at, 1));
    }
    const edited = adjusting(name, { env: env({ A: '2', '-B': '' }) });
    assert.deepEqual(await lines(edited, inventory, furnished), ['/data/note', '/dev/extra', 'A=2']);
  });

  test(`${name} stub: mounts, devices, hooks, annotations, the OOM score and rlimits arrive`, async () => {
    const out = join(scratch(), 'hooks');
    const hook = (stage) => [
      { path: '/bin/sh', args: ['sh', '-c', `echo ${stage} $WHO >>${out}`], env: ['WHO=me'] },
    ];
    const stages = ['prestart', 'createRuntime', 'createContainer', 'poststart', 'poststop'];
    const adjust = {
      annotations: { added: 'yes', '-dropped': '' },
      mounts: [bind('/a/b'), { destination: '/a', type: 'tmpfs', source: 'tmpfs' }],
      hooks: {
        ...Object.fromEntries(stages.map((stage) => [stage, hook(stage)])),
        startContainer: [{ path: '/bin/sh', args: ['sh', '-c', 'echo hooked >/hooked'] }],
      },
      rlimits: [
        { type: 'RLIMIT_CORE', hard: '18446744073709551615', soft: '18446744073709551615' },
        { type: 'RLIMIT_NOFILE', hard: 512, soft: 256 },
      ],
      linux: {
        oomScoreAdj: { value: 321 },
        devices: [
          {
            path: '/dev/added',
            type: 'c',
            major: 1,
            minor: 5,
            fileMode: { value: 0o640 },
            uid: { value: 7 },
            gid: { value: 8 },
          },
        ],
      },
    };
    const seen = await lines({ ...adjusting(name, adjust), dropped: 'no' }, [
      'cat /a/b/note; echo',
      'cat /hooked /proc/self/oom_score_adj',
      'stat -c "%t:%T %a %u:%g" /dev/added',
      'ulimit -Hc; ulimit -Sc; ulimit -Hn; ulimit -Sn',
    ]);
    assert.deepEqual(seen, [
      'from the host',
      'hooked',
      '321',
      '1:5 640 7:8',
      'unlimited',
      'unlimited',
      '512',
      '256',
    ]);
    const { container } = heard(name, 'PostCreateContainer').at(-1);
    assert.deepEqual([container.annotations.added, container.annotations.dropped], ['yes', undefined]);
    assert.equal(container.rlimits.find(({ type }) => type === 'RLIMIT_CORE').hard, '18446744073709551615');
    await cri.runtime.removeContainer({ containerId: container.id });
    assert.deepEqual(
      readFileSync(out, 'utf8').trim().split('\n'),
      stages.map((stage) => `${stage} me`),
    );
  });

  test(`${name} stub: resources and the cgroup path arrive, and a memory limit leaves swap alone`, async () => {
    const memory = { ...memoryLimit(64).memory, reservation: { value: 2 ** 25 } };
    const cpu = {
      shares: { value: 1024 },
      quota: { value: 30_000 },
      period: { value: 50_000 },
      cpus: '0',
      mems: '0',
    };
    const cgroupsPath = `/moved-by-${name}`;
    const adjust = { linux: { cgroupsPath, resources: { memory, cpu, pids: { limit: 77 } } } };
    const swap = cgroupValue('memory/memory.memsw.limit_in_bytes', 'memory.swap.max');
    const seen = await lines(adjusting(name, adjust), [
      cgroupValue('memory/memory.limit_in_bytes', 'memory.max'),
      cgroupValue('memory/memory.soft_limit_in_bytes', 'memory.low'),
      cgroupValue('pids/pids.max', 'pids.max'),
      cgroupValue('cpuset/cpuset.cpus', 'cpuset.cpus'),
      `echo $(${cgroupValue('cpu/cpu.cfs_quota_us /sys/fs/cgroup/cpu/cpu.cfs_period_us', 'cpu.max')})`,
      swap,
    ]);
    const [untouched] = await lines({}, [swap]);
    assert.deepEqual(seen, [`${2 ** 26}`, `${2 ** 25}`, '77', '0', '30000 50000', untouched]);

    const containerId = await cri.start(pod, 'sleep 600', { annotations: adjusting(name, adjust) });
    const { pid } = heard(name, 'StartContainer').at(-1).container;
    assert.match(readFileSync(`/proc/${pid}/cgroup`, 'utf8'), new RegExp(`:${cgroupsPath}$`, 'm'));
    await cri.runtime.removeContainer({ containerId });
    assert.ok(!existsSync(`/sys/fs/cgroup/${isV2 ? '' : 'memory'}${cgroupsPath}`));
  });

  test(`${name} stub: settings of one cgroup version arrive there, and the other’s are refused`, async () => {
    const v1 = {
      memory: {
        ...memoryLimit(64).memory,
        swap: { value: 2 ** 27 },
        swappiness: { value: 7 },
        disableOomKiller: { value: true },
      },
      cpu: { shares: { value: 77 } },
    };
    const v2 = { unified: { 'memory.high': `${2 ** 27}` } };
    const [own, foreign] = (isV2 ? [v2, v1] : [v1, v2]).map((resources) =>
      adjusting(name, { linux: { resources } }),
    );
    const show = isV2
      ? 'cat memory.high'
      : 'cat memory/memory.memsw.limit_in_bytes memory/memory.swappiness cpu/cpu.shares; head -1 memory/memory.oom_control';
    assert.deepEqual(await lines(own, ['cd /sys/fs/cgroup', show]), [
      `${2 ** 27}`,
      ...(isV2 ? [] : ['7', '77', 'oom_kill_disable 1']),
    ]);
    await assert.rejects(
      cri.create(pod, 'true', { annotations: foreign }),
      new RegExp(`-${name} set resources.*cgroup v2`),
    );
  });
}

test('args, sysctls, namespaces and a seccomp policy arrive', async () => {
  const commands = 'cat /proc/sys/net/ipv4/ip_default_ttl; ls /sys/class/net | grep -c eth; mkdir /x 2>&1';
  const linux = {
    sysctl: { 'net.ipv4.ip_default_ttl': '33' },
    namespaces: [{ type: 'network' }],
    seccompPolicy: {
      defaultAction: 'SCMP_ACT_ALLOW',
      syscalls: [{ names: ['mkdir', 'mkdirat'], action: 'SCMP_ACT_ERRNO', errnoRet: { value: 28 } }],
    },
  };
  const [ttl, links, refusal] = await lines(adjusting('new', { args: ['sh', '-c', commands], linux }), [
    'false',
  ]);
  assert.deepEqual([ttl, links], ['33', '0']);
  assert.match(refusal, /No space left/);
});

test('a later plugin removes a sysctl and overrides args; a namespace can be removed', async () => {
  const commands = 'cat /proc/sys/net/ipv4/ip_default_ttl; readlink /proc/self/ns/ipc';
  const annotations = {
    ...adjusting('new', { args: ['false'], linux: { sysctl: { 'net.ipv4.ip_default_ttl': '33' } } }),
    ...adjusting('last', {
      args: ['', 'sh', '-c', commands],
      linux: { sysctl: { '-net.ipv4.ip_default_ttl': '' }, namespaces: [{ type: '-ipc' }] },
    }),
  };
  assert.deepEqual(await lines(annotations, ['false']), ['64', readlinkSync('/proc/self/ns/ipc')]);
});

test('an added device opens, unless a rule takes access away', async () => {
  const device = { path: '/dev/probe', type: 'c', major: 1, minor: 11 };
  const rule = { allow: false, type: 'c', major: { value: 1 }, minor: { value: 11 }, access: 'rw' };
  const adjust = { linux: { devices: [device], resources: { devices: [rule] } } };
  const [seen] = await lines(adjusting('new', adjust), ['(: >/dev/probe) 2>&1']);
  assert.match(seen, /not permitted/);
  const plain = adjusting('new', { linux: { devices: [device] } });
  assert.deepEqual(await lines(plain, ['(: >/dev/probe) 2>&1 && echo opened']), ['opened']);
});

test('two plugins that set one thing are both named; removing it first takes it over', async () => {
  const claims = [
    { env: env({ A: '1' }) },
    { mounts: [bind('/m')] },
    { annotations: { k: 'v' } },
    { linux: { resources: memoryLimit(64) } },
  ];
  for (const adjust of claims) {
    const annotations = { ...adjusting('new', adjust), ...adjusting('old', adjust) };
    await assert.rejects(cri.create(pod, 'true', { annotations }), /10-new.*20-old/);
  }
  const annotations = {
    ...adjusting('new', claims[0]),
    ...adjusting('old', { env: env({ '-A': '', A: '2' }) }),
  };
  assert.deepEqual(await lines(annotations, inventory), ['A=2']);
  assert.ok(heard('old', 'CreateContainer').at(-1).container.env.includes('A=1'));
});

test('`allow` limits what a plugin may adjust', async () => {
  assert.deepEqual(await lines(adjusting('meek', { env: env({ A: '1' }) }), inventory), ['A=1']);
  await assert.rejects(
    cri.create(pod, 'true', { annotations: adjusting('meek', { mounts: [bind('/m')] }) }),
    /30-meek.*mounts/,
  );
});

test('a `late` plugin runs last whatever its index, and sees CDI requests; an unresolved one fails', async () => {
  const annotations = adjusting('old', {
    env: env({ A: '1' }),
    CDIDevices: [{ name: 'example.com/none=0' }],
  });
  await assert.rejects(cri.create(pod, 'true', { annotations }), /example.com\/none=0/);
  await cri.create(pod, 'true', { annotations: adjusting('old', { env: env({ A: '3' }) }) });
  const [first, second] = heard('last', 'CreateContainer')
    .slice(-2)
    .map(({ container }) => container);
  assert.deepEqual(first.CDIDevices, [{ name: 'example.com/none=0' }]);
  assert.ok(second.env.includes('A=3'));
});

test('what this runtime or kernel would ignore fails the create, with the plugin and the reason', async () => {
  const cases: [object, RegExp][] = [
    [{ netDevices: { dummy0: { name: 'in0' } } }, /net_devices, but runc cannot/],
    [{ memoryPolicy: { mode: 'MPOL_BIND', nodes: '0' } }, /memory_policy, but runc cannot/],
    [{ scheduler: { policy: 'SCHED_BATCH' } }, /scheduler, but runc cannot/],
    [{ ioPriority: { class: 'IOPRIO_CLASS_IDLE' } }, /io_priority, but runc cannot/],
    [{ resources: { blockioClass: { value: 'slow' } } }, /blockio_class/],
    [{ resources: { memory: { kernel: { value: 2 ** 26 } } } }, /memory.kernel, but/],
    [{ resources: { memory: { kernelTcp: { value: 2 ** 26 } } } }, /memory.kernel_tcp, but/],
    [{ resources: { memory: { useHierarchy: { value: false } } } }, /memory.use_hierarchy, but/],
  ];
  if (!existsSync('/sys/fs/resctrl/info')) {
    cases.push(
      [{ rdt: { closId: { value: 'gold' } } }, /rdt, but resctrl/],
      [{ resources: { rdtClass: { value: 'gold' } } }, /rdt_class, but resctrl/],
    );
  }
  if (!isV2 && !existsSync('/sys/fs/cgroup/hugetlb')) {
    cases.push([
      { resources: { hugepageLimits: [{ pageSize: '2MB', limit: 2 ** 21 }] } },
      /hugepage_limits, but/,
    ]);
  }
  const outcomes = await Promise.all(
    cases.map(([linux]) =>
      cri.create(pod, 'true', { annotations: adjusting('new', { linux }) }).catch(({ message }) => message),
    ),
  );
  assert.deepEqual(
    outcomes.filter((message, at) => !cases[at][1].test(message) || !message.includes('10-new')),
    [],
  );
});

test('nothing is left', async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
