// AppArmor and SELinux against made-up hosts: what is asked of the kernel, not what the kernel then does.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { AppArmor } from '../../core/lifecycle/spec/lsm/apparmor.ts';
import { DEFAULT_PROFILE_TEXT } from '../../core/lifecycle/spec/lsm/apparmor-default.ts';
import { labelContainer } from '../../core/lifecycle/spec/lsm/labels.ts';
import { labelRootfs, relabel, SYSTEM_FOLDER } from '../../core/lifecycle/spec/lsm/relabel.ts';
import { freeLevel, SeLinux } from '../../core/lifecycle/spec/lsm/selinux.ts';
import { getXattr, listXattrs } from '../../core/linux/xattr.ts';
import {
  ContainerConfig,
  LinuxContainerSecurityContext,
  SecurityProfile_ProfileType,
} from '../../proto/gen/cri.ts';
import { ok, run } from '../support/process.ts';
import { cacheDir, scratch, writeFile } from '../support/tools.ts';

const { RuntimeDefault, Unconfined, Localhost } = SecurityProfile_ProfileType;
const security = (fields = {}) => LinuxContainerSecurityContext.create(fields);
const profile = (profileType, localhostRef = '') => security({ apparmor: { profileType, localhostRef } });

function tree(files) {
  const root = scratch();
  for (const [path, text] of Object.entries(files)) writeFile(join(root, path), text);
  return root;
}

const PROFILES = 'sys/kernel/security/apparmor/profiles';
function appArmorHost(parser) {
  const root = tree({
    'sys/module/apparmor/parameters/enabled': 'Y\n',
    [PROFILES]: 'web server (enforce)\n',
    ...(parser && { apparmor_parser: `#!/bin/sh\ncd "$(dirname "$0")"\n${parser}` }),
  });
  return { root, appArmor: new AppArmor(root, [root]) };
}

test("Debian's parser compiles the default profile", async () => {
  const parser = ['sbin', 'usr/sbin']
    .map((dir) => join(cacheDir, 'debian/apparmor', dir, 'apparmor_parser'))
    .find(existsSync);
  const compile = (text) =>
    run(parser, [
      '--skip-kernel-load',
      '--skip-cache',
      '--config-file=/dev/null',
      writeFile(join(scratch(), 'p'), text),
    ]);
  await ok(compile(DEFAULT_PROFILE_TEXT));
  await assert.rejects(ok(compile(DEFAULT_PROFILE_TEXT.replace('umount', 'nonsense'))));
});

test('the default profile is loaded once, on first use, and again if it goes', async () => {
  const { root, appArmor } = appArmorHost(`cat >>given; echo 'davit-default (enforce)' >>${PROFILES}`);
  const given = () => readFileSync(join(root, 'given'), 'utf8');
  assert.equal(await appArmor.profileFor(profile(Unconfined)), undefined);
  assert.equal(await appArmor.profileFor(security({ privileged: true })), undefined);
  assert.ok(!existsSync(join(root, 'given')));
  const names = await Promise.all(
    [security(), profile(RuntimeDefault)].map((one) => appArmor.profileFor(one)),
  );
  assert.deepEqual(names, ['davit-default', 'davit-default']);
  await appArmor.profileFor(security({ apparmorProfile: 'runtime/default' }));
  assert.equal(given(), DEFAULT_PROFILE_TEXT);
  writeFile(join(root, PROFILES), '');
  await appArmor.profileFor(security());
  assert.equal(given(), DEFAULT_PROFILE_TEXT.repeat(2));
});

test('a profile that cannot be had is refused', async () => {
  const { appArmor } = appArmorHost();
  assert.equal(await appArmor.profileFor(profile(Localhost, 'web server')), 'web server');
  assert.equal(
    await appArmor.profileFor(security({ apparmorProfile: 'localhost/web server' })),
    'web server',
  );
  assert.equal(await appArmor.profileFor(security()), undefined);
  await assert.rejects(appArmor.profileFor(profile(Localhost, 'web')), /"web" is not loaded/);
  await assert.rejects(appArmor.profileFor(profile(RuntimeDefault)), /needs apparmor_parser/);
  await assert.rejects(appArmor.profileFor(security({ apparmorProfile: 'web' })), /apparmor_profile "web"/);
  await assert.rejects(appArmorHost('echo no room >&2; exit 1').appArmor.profileFor(security()), /no room/);
  const without = new AppArmor(scratch());
  assert.equal(await without.profileFor(security()), undefined);
  await assert.rejects(without.profileFor(profile(RuntimeDefault)), /not enabled/);
});

const seLinuxHost = (files = {}) =>
  new SeLinux(
    tree({
      'sys/fs/selinux/enforce': '1',
      'sys/fs/selinux/context': '',
      'etc/selinux/config': '# SELINUXTYPE=mls\nSELINUXTYPE=site\n',
      'etc/selinux/site/contexts/lxc_contexts':
        'process = "system_u:system_r:container_t:s0"\nro_file="x:y:z:s0"\nfile = "system_u:object_r:container_file_t:s0"\n',
      ...files,
    }),
  );
const labelOf = (path) => getXattr(Buffer.from(path), 'security.selinux').toString().replace(/\0$/, '');
const isLabelled = (path) => listXattrs(Buffer.from(path)).includes('security.selinux');

function madeUpPod(selinuxOptions) {
  const stateDir = tree({ hosts: '', 'shm/a': '' });
  return {
    stateDir,
    record: {},
    config: { linux: { securityContext: { selinuxOptions } } },
    sharesWithHost: () => false,
  };
}
const pods = { list: () => [], save: (pod, change) => Object.assign(pod.record, change) };
const label = (host, pod, securityContext = {}, mounts = []) =>
  labelContainer(
    host,
    { pods },
    { container: { pod, config: ContainerConfig.create({ mounts, linux: { securityContext } }) } },
  );

test("a pod's containers share a level, and its files and marked volumes get it", async () => {
  const [host, pod, volumes] = [
    seLinuxHost(),
    madeUpPod(),
    tree({ 'marked/deep/file': '', 'plain/file': '' }),
  ];
  symlinkSync(join(volumes, 'plain'), join(volumes, 'marked/link'));
  const mounts = ['marked', 'plain'].map((name) => ({
    hostPath: join(volumes, name),
    selinuxRelabel: name === 'marked',
  }));
  const labels = await label(host, pod, {}, mounts);
  assert.match(labels.process, /^system_u:system_r:container_t:s0:c\d+,c\d+$/);
  assert.equal(labels.mount, `system_u:object_r:container_file_t:${pod.record.selinuxLevel}`);
  assert.deepEqual(await label(host, pod), labels);
  assert.deepEqual(await label(host, pod, { privileged: true }), { mount: labels.mount });
  for (const path of [
    join(volumes, 'marked/deep/file'),
    join(pod.stateDir, 'hosts'),
    join(pod.stateDir, 'shm/a'),
  ])
    assert.equal(labelOf(path), labels.mount);
  for (const path of [join(volumes, 'plain'), join(volumes, 'plain/file')])
    assert.ok(!isLabelled(path) || labelOf(path) !== labels.mount);
});

test("options replace parts of a label, the container's before the pod's", async () => {
  const pod = madeUpPod({ user: 'staff_u', type: 'web_t', level: 's0:c4,c5' });
  assert.deepEqual(await label(seLinuxHost(), pod, { selinuxOptions: { type: 'spc_t' } }), {
    process: 'staff_u:system_r:spc_t:s0:c4,c5',
    mount: 'staff_u:object_r:container_file_t:s0:c4,c5',
  });
  for (const options of [{ level: 's0,c4,c5' }, { user: 'a",ro' }])
    await assert.rejects(
      label(seLinuxHost(), pod, { selinuxOptions: options }),
      /selinux_options\.(level|user)/,
    );
  await assert.rejects(
    label(seLinuxHost({ 'etc/selinux/config': '' }), pod),
    /targeted\/contexts\/lxc_contexts/,
  );
  assert.deepEqual(await label(seLinuxHost({ 'proc/self/attr/current': 'kernel\0' }), pod), {});
  assert.deepEqual(await label(new SeLinux(scratch()), pod), {});
});

test('a new level has two categories, and is not one in use', () => {
  const picks = [7, 7, 2, 1, 9, 3];
  assert.equal(
    freeLevel(new Set(['s0:c1,c2']), () => picks.shift()),
    's0:c3,c9',
  );
});

test('a root file system is mounted with the label, or its files are given it', async () => {
  const [wanted, source] = ['u:r:t:s0:c1,c2', tree({ file: '' })];
  const overlay = { type: 'overlay', source: 'overlay', options: ['lowerdir=/a'] };
  assert.deepEqual((await labelRootfs([overlay], wanted))[0].options, ['lowerdir=/a', `context="${wanted}"`]);
  assert.deepEqual(await labelRootfs([overlay], undefined), [overlay]);
  await labelRootfs([{ type: 'bind', source, options: ['rbind'] }], wanted);
  assert.equal(labelOf(join(source, 'file')), wanted);
  await relabel(join(source, 'gone'), wanted);
});

test("the host's own folders are told from those below them", () => {
  for (const path of ['/', '/etc', '/usr', '/usr/bin', '/lib64', '/var/lib'])
    assert.match(path, SYSTEM_FOLDER);
  for (const path of ['/etc/app', '/var/lib/kubelet/pods/1', '/data'])
    assert.doesNotMatch(path, SYSTEM_FOLDER);
});
