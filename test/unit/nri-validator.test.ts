import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CreateMerge } from '../../core/nri/create-merge.ts';
import {
  type DefaultValidatorOptions,
  defaultValidator,
  REQUIRED_PLUGINS_ANNOTATION as REQUIRED,
} from '../../core/nri/default-validator.ts';
import * as nri from '../../proto/gen/nri.ts';
import type { Init } from '../../proto/runtime.ts';
import { requestOf } from '../support/merge/hosts.ts';
import { type Scenario, scenario } from '../support/merge/scenarios.ts';

/** Why the reply of the only plugin, `10-a`, is rejected; empty if it is not. */
async function reason(
  options: DefaultValidatorOptions,
  adjust: Init<nri.ContainerAdjustment>,
  rest: Partial<Scenario> = {},
) {
  const { pod, container } = requestOf(scenario('create', [], rest));
  const merge = new CreateMerge(container);
  merge.add('10-a', nri.CreateContainerResponse.create({ adjust }));
  const request = {
    pod,
    container,
    adjust: merge.adjustment,
    update: [],
    owners: merge.owners(),
    plugins: [{ index: '10', name: 'a' }],
  };
  const verdict = await defaultValidator({ enable: true, ...options }, request);
  assert.equal(verdict.reject, verdict.reason !== '');
  return verdict.reason;
}

const seccomp = { linux: { seccompPolicy: { defaultAction: 'SCMP_ACT_ALLOW' } } };
const RESTRICTED: [keyof DefaultValidatorOptions, Init<nri.ContainerAdjustment>, Partial<Scenario>?][] = [
  ['reject_oci_hook_adjustment', { hooks: { poststop: [{ path: '/h' }] } }],
  ['reject_namespace_adjustment', { linux: { namespaces: [{ type: '-ipc' }] } }],
  ['reject_sysctl_adjustment', { linux: { sysctl: { 'net.b': '1' } } }],
  ['reject_unconfined_seccomp_adjustment', seccomp],
  ['reject_runtime_default_seccomp_adjustment', seccomp, { seccompProfile: { profileType: 0 } }],
  ['reject_custom_seccomp_adjustment', seccomp, { seccompProfile: { profileType: 2 } }],
];

for (const [option, adjust, rest] of RESTRICTED) {
  test(`${option} alone rejects its change, and names the plugin`, async () => {
    assert.match(await reason({ [option]: true }, adjust, rest), new RegExp(`^10-a changed .*${option}`));
    const others = Object.fromEntries(RESTRICTED.map(([name]) => [name, name !== option]));
    assert.equal(await reason(others, adjust, rest), '');
    assert.equal(await reason({ [option]: true, enable: false }, adjust, rest), '');
  });
}

const annotated = (podAnnotations: Record<string, string>, options: DefaultValidatorOptions = {}) =>
  reason(options, {}, { podAnnotations });

test('required plugins come from the options and the narrowest annotation', async () => {
  assert.equal(await annotated({ [REQUIRED]: '[a, 10-a]' }), '');
  const scopes = {
    [REQUIRED]: '[x]',
    [`${REQUIRED}/pod`]: '[y]',
    [`${REQUIRED}/container.app`]: '- 20-a\r\n- a',
  };
  assert.equal(
    await annotated(scopes, { required_plugins: ['z'] }),
    'required plugins are not present: z, 20-a',
  );
});

test('a malformed list of required plugins rejects, and names the annotation', async () => {
  for (const text of ['a', '[', '{a: b}', '[[a]]', '['.repeat(100_000)]) {
    assert.ok((await annotated({ [REQUIRED]: text })).includes(REQUIRED), text.slice(0, 9));
  }
});

test('the tolerate annotation is a boolean that waives both lists', async () => {
  const options = { required_plugins: ['x'], tolerate_missing_plugins_annotation: 'tolerate' };
  assert.equal(await annotated({ tolerate: 'True', [REQUIRED]: '[y]' }, options), '');
  assert.match(await annotated({ tolerate: '1', 'tolerate/pod': '0' }, options), /not present: x/);
  assert.match(await annotated({ tolerate: 'yes' }, options), /must be true or false, not "yes"/);
});
