import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { createTestHost } from 'davit/testing';
import { cdiPlugin } from '../../plugins/cdi/plugin.ts';
import { parseSpecs } from '../../plugins/cdi/spec.ts';
import { scratch, writeFile } from '../support/tools.ts';

const VERSIONS = ['0.3.0', '0.4.0', '0.5.0', '0.6.0', '0.7.0', '0.8.0', '1.0.0', '1.1.0'];
const device = (fields) => ({ devices: [{ name: 'x', containerEdits: { env: ['A=1'] }, ...fields }] });
const edits = (containerEdits) => device({ containerEdits });
const json = (fields) => JSON.stringify({ cdiVersion: '1.1.0', kind: 'a/b', ...device({}), ...fields });
const yaml = (text) => `cdiVersion: 1.1.0\nkind: a/b\ndevices:\n- name: x\n  containerEdits: ${text}\n`;

test('each field needs the version that brought it', async () => {
  const needs = [
    ['0.3.0', {}],
    ['0.4.0', edits({ mounts: [{ hostPath: '/a', containerPath: '/a', type: 'bind' }] })],
    ['0.5.0', edits({ deviceNodes: [{ path: '/a', hostPath: '/b' }] })],
    ['0.5.0', device({ name: '0' })],
    ['0.6.0', { kind: 'a/b.c' }],
    ['0.6.0', { annotations: { a: 'b' } }],
    ['0.6.0', device({ annotations: { a: 'b' } })],
    ['0.7.0', { containerEdits: { additionalGids: [5] } }],
    ['0.7.0', edits({ intelRdt: {} })],
    ['1.1.0', edits({ intelRdt: { schemata: [] } })],
    ['1.1.0', edits({ intelRdt: { enableMonitoring: true } })],
    ['1.1.0', edits({ netDevices: [{ hostInterfaceName: 'a', name: 'b' }] })],
  ];
  for (const [since, fields] of needs) {
    for (const cdiVersion of VERSIONS) {
      const parsing = parseSpecs(json({ ...fields, cdiVersion }), 'f');
      if (cdiVersion >= since) assert.equal((await parsing).length, 1);
      else await assert.rejects(parsing, new RegExp(`f: cdiVersion must be at least ${since} for`));
    }
  }
});

test('scalars keep their spelling, and anchors and merges work', async () => {
  const [fromJson] = await parseSpecs(json({}).replace('"x"', '1.10'), 'f');
  assert.equal(fromJson.devices[0].name, '1.10');
  const text = yaml('{deviceNodes: [&n {path: /a, fileMode: 0660}, {<<: *n, path: 01}], env: [A=1, ~]}');
  const [{ devices }] = await parseSpecs(text, 'f');
  const { deviceNodes, env } = devices[0].containerEdits;
  assert.deepEqual(
    deviceNodes.map(({ path, fileMode }) => [path, fileMode]),
    [
      ['/a', 0o660],
      ['01', 0o660],
    ],
  );
  assert.deepEqual(env, ['A=1']);
});

test('an error is one short line with the file, the field and the cause', async () => {
  const aliases = Array.from(
    { length: 12 },
    (_, at) => `k${at + 1}: &k${at + 1} [${Array(9).fill(`*k${at}`)}]`,
  );
  const errors = [
    ['// note\n{\n  "kind": "a/b"\n}', /a comment starts with #/],
    [yaml('{}').replace(' ', '\u00a0'), /line 1.*no-break space/],
    ['# nothing\n', /the file is empty/],
    [yaml('{env: [A]}'), /devices\[0\].containerEdits.env\[0\] must be NAME=VALUE, not "A"/],
    [yaml(`{env: [${'A'.repeat(9999)}]}`), /must be NAME=VALUE/],
    [yaml('{"a\\n\\e": 1}'), /containerEdits."a\\n\\u001b" is not a known field/],
    [yaml('{intelRdt: {enableMBM: true}}'), /write enableMonitoring/],
    [json(edits({ additionalGids: ['5'] })), /additionalGids\[0\] must be a number without quotes/],
    [json({}).replace('{', '{"kind":"c/d",'), /keys must be unique at line 1/],
    [
      `${yaml('{env: [A=1]}')}---\n${yaml('{}')}`,
      /document 2: devices\[0\].containerEdits must not be empty/,
    ],
    [`${'['.repeat(20000)}${']'.repeat(20000)}`, /nested more than 64/],
    [['k0: &k0 x', ...aliases].join('\n'), /aliases stand for over/],
  ];
  for (const [text, words] of errors) {
    await assert.rejects(parseSpecs(text, '/f.yaml'), ({ message }) => {
      assert.match(message, words);
      assert.match(message, /^\/f.yaml[:,] .{1,250}$/);
      return true;
    });
  }
});

test("a spec's variable wins over the container's and another plugin's", async (t) => {
  const folder = scratch();
  writeFile(join(folder, 'a.json'), json(edits({ env: ['A=cdi', 'B=cdi'] })));
  const host = createTestHost();
  t.after(() => host.close());
  await host.load(cdiPlugin([folder]), { late: true });
  await host.load({
    name: 'other',
    index: '99',
    createContainer: ({ adjust }) => adjust.setEnv('B', 'other'),
  });
  const { spec } = await host.run({ env: { A: 'own', C: 'own' }, cdiDevices: ['a/b=x'] });
  assert.deepEqual(spec.process.env, ['A=cdi', 'C=own', 'B=cdi']);
});
