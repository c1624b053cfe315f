import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertNothingLeft, patient } from '../support/index.ts';
import { adjusting, memoryLimit, puppetFixture, SLEEP, STUBS, script, update } from '../support/puppet.ts';

const forbidden = ['oci_hook', 'runtime_default_seccomp', 'namespace', 'sysctl'];
const stage = await puppetFixture(
  { '10-new': {}, '20-old': {}, '90-judge': { config: { events: ['ValidateContainerAdjustment'] } } },
  {
    nri: [
      '[nri.default_validator]',
      'enable = true',
      'required_plugins = ["new", "20-old"]',
      'tolerate_missing_plugins_annotation = "tolerate"',
      ...forbidden.map((what) => `reject_${what}_adjustment = true`),
    ].join('\n'),
  },
);
const { daemon, cri, heard, hostPod, memoryOf } = stage;
const pod = await hostPod();
const create = (annotations, config = {}) => cri.create(pod, 'true', { annotations, ...config });
const createInPod = async (annotations, config = {}) =>
  cri.create(await hostPod(annotations), 'true', config);

test('a validator sees the original container, the merged adjustment and who owns what', async () => {
  const id = await create({
    ...adjusting('new', { env: [{ key: 'A', value: '1' }] }),
    ...adjusting('old', { linux: { resources: memoryLimit(64) } }),
  });
  const { container, adjust, owners, plugins } = heard('judge').at(-1).request;
  assert.ok(!container.env.includes('A=1'));
  assert.deepEqual(adjust.env, [{ key: 'A', value: '1' }]);
  assert.deepEqual(owners.owners[id], {
    simple: { 8: '20-old' },
    compound: { 6: { owners: { A: '10-new' } } },
  });
  assert.deepEqual(
    plugins.map(({ index, name }) => `${index}-${name}`),
    ['10-new', '20-old', '90-judge'],
  );
});

test('a rejection fails the create, and its updates and evictions are not carried out', async () => {
  const other = await cri.start(pod, SLEEP, { linux: { resources: { memoryLimitInBytes: 64n << 20n } } });
  const reply = { update: [update(other, memoryLimit(32))], evict: [{ containerId: other }] };
  const annotations = {
    ...script('old', { CreateContainer: { reply } }),
    ...script('judge', { ValidateContainerAdjustment: { fail: 'not here' } }),
  };
  await assert.rejects(create(annotations), /90-judge rejected the container: not here/);
  assert.equal(await memoryOf(other), 64);
});

test('a validator’s silence is no approval', async (t) => {
  daemon.write('etc/nri/plugins.d/judge.toml', 'timeout = "1s"');
  t.after(() => daemon.write('etc/nri/plugins.d/judge.toml', ''));
  await assert.rejects(
    create(script('judge', { ValidateContainerAdjustment: { sleepMs: 600_000 } })),
    /90-judge.*did not answer/,
  );
});

test('the default validator rejects the adjustments that its options name, and no others', async () => {
  for (const name of STUBS) {
    const hooks = { prestart: [{ path: '/bin/true' }] };
    await assert.rejects(create(adjusting(name, { hooks })), new RegExp(`-${name} .*reject_oci_hook`));
  }
  const linux = (fields) => adjusting('new', { linux: fields });
  await assert.rejects(create(linux({ namespaces: [{ type: 'ipc' }] })), /10-new .*reject_namespace/);
  await assert.rejects(create(linux({ sysctl: { 'kernel.shmmni': '9' } })), /10-new .*reject_sysctl/);
  const seccomp = linux({ seccompPolicy: { defaultAction: 'SCMP_ACT_ALLOW' } });
  await assert.rejects(
    create(seccomp, { linux: { securityContext: { seccomp: { profileType: 0 } } } }),
    /10-new .*reject_runtime_default/,
  );
  await create(seccomp);
});

test('the required-plugins annotation is scoped, checked and can be waived', async () => {
  const key = 'required-plugins.noderesource.dev';
  await createInPod({ [key]: '[old, 10-new]' });
  await assert.rejects(createInPod({ [`${key}/pod`]: '- gpu\n- old' }), /not present: gpu$/);
  const scoped = await hostPod({ [`${key}/container.trainer`]: '[gpu]' });
  await cri.create(scoped, 'true');
  await assert.rejects(cri.create(scoped, 'true', { metadata: { name: 'trainer' } }), /not present: gpu/);
  await assert.rejects(createInPod({ [key]: 'gpu' }), /must be a YAML list/);
  await createInPod({ [key]: '[gpu]', tolerate: 'true' });
  await assert.rejects(createInPod({ tolerate: 'perhaps' }), /must be true or false/);
});

test('no container is made while a plugin in required_plugins is away', async () => {
  daemon.write('etc/nri/plugins.d/old.toml', 'enabled = false');
  await assert.rejects(create({}), /not present: 20-old/);
  daemon.write('etc/nri/plugins.d/old.toml', '');
  await create({});
});

test('seccomp adjustments to unconfined and custom profiles have options of their own', async () => {
  const options = ['unconfined', 'custom'].map((kind) => `reject_${kind}_seccomp_adjustment = true`);

  daemon.write(
    'etc/davit/config.toml',
    [patient(), '[nri.default_validator]', 'enable = true', ...options].join('\n'),
  );
  await stage.restart(['new']);
  const annotations = adjusting('new', { linux: { seccompPolicy: { defaultAction: 'SCMP_ACT_ALLOW' } } });
  const under = (seccomp) =>
    stage.cri.create(pod, 'true', { annotations, linux: { securityContext: { seccomp } } });
  const localhostRef = daemon.write('profile.json', '{"defaultAction": "SCMP_ACT_ALLOW"}');
  await assert.rejects(under(undefined), /reject_unconfined/);
  await assert.rejects(under({ profileType: 2, localhostRef }), /reject_custom/);
  await under({ profileType: 0 });
  await stage.cri.removeAll();
  await assertNothingLeft(daemon);
});
