// Pins each difference from CDI's library that plugins/cdi/SPECS.md lists.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { playOurs, playUpstream, written } from '../support/cdi/hosts.ts';
import { tool } from '../support/tools.ts';

const base = {
  ociVersion: '1.2.0',
  root: { path: 'rootfs' },
  process: { cwd: '/', args: ['sh'], user: { uid: 0, gid: 0 } },
  linux: { namespaces: [] },
};
const file = (edits, version = '1.1.0', name = 'x') =>
  `cdiVersion: ${version}\nkind: a/b\ndevices: [{name: ${name}, containerEdits: {${edits}}}]\n`;
const one = (edits, version?) => ({ files: { 'etc/a.yaml': file(edits, version) } });
const plain = file('env: [A=1]');
const node = (fields) => one(`deviceNodes: [{path: /dev/absent, major: 240, ${fields}}]`);
const mount = (path, options = '') => `{hostPath: /h, containerPath: ${path}, options: [${options}]}`;
const env = ({ process }) => process.env;
const rules = ({ linux }) =>
  linux.resources?.devices?.map(({ type, access = '' }) => `${type}:${access}`) ?? [];
const REFUSED = 'refused';

function differs(what, scenario, look, ours, theirs) {
  test(what, async () => {
    const request = written({ files: { 'etc/a.yaml': plain }, names: ['a/b=x'], spec: base, ...scenario });
    const outcomes = [await playOurs(request), ...(await playUpstream(tool('cdi-oracle'), [request]))];
    assert.deepEqual(
      outcomes.map(({ spec }) => (spec ? look(spec) : REFUSED)),
      [ours, theirs],
    );
  });
}

differs('all means every device', { names: ['a/b=all'] }, env, ['A=1'], REFUSED);
differs(
  'spaces around a name',
  { names: [], annotations: { 'cdi.k8s.io/k': ' a/b=x' } },
  env,
  ['A=1'],
  REFUSED,
);
differs(
  'a name given twice',
  { ...one('hooks: [{hookName: poststop, path: /h}]'), names: ['a/b=x', 'a/b=x'] },
  ({ hooks }) => hooks.poststop.length,
  1,
  2,
);
differs(
  'a later folder settles a conflict',
  { files: { 'etc/a.yaml': plain, 'etc/b.yaml': plain, 'run/a.yaml': file('env: [A=2]') } },
  env,
  ['A=2'],
  REFUSED,
);
differs(
  'a second document',
  { files: { 'etc/a.yaml': `${file('env: [A=2]', '1.1.0', 'y')}---\n${plain}` } },
  env,
  ['A=1'],
  REFUSED,
);
differs(
  'the monitoring fields before 1.1.0',
  one('intelRdt: {enableCMT: true}', '0.7.0'),
  ({ linux }) => linux.intelRdt.enableMonitoring,
  true,
  REFUSED,
);
for (const hook of ['path: h', 'path: /h, timeout: 0']) {
  const scenario = one(`hooks: [{hookName: poststop, ${hook}}]`);
  differs(`a hook with ${hook}`, scenario, ({ hooks }) => hooks.poststop.length, REFUSED, 1);
}
differs('a fraction', node('type: c, minor: 1.5'), ({ linux }) => linux.devices[0].minor, REFUSED, 1);
differs(
  'a false octal',
  node('type: c, fileMode: 0668'),
  ({ linux }) => linux.devices[0].fileMode,
  REFUSED,
  668,
);
differs('a number over 32 bits', node('type: c, minor: 4294967296'), () => true, REFUSED, true);
differs(
  'a negative timeout',
  one('hooks: [{hookName: poststop, path: /h, timeout: -1}]'),
  () => true,
  REFUSED,
  true,
);
differs('a leading dash', one('env: [-A=1]'), env, REFUSED, ['-A=1']);
differs('a NUL', one('env: ["A=\\0"]'), env, REFUSED, ['A=\0']);
differs('no permissions', node('type: c, permissions: none'), rules, [], ['c:']);
differs('an unbuffered node', node('type: u'), rules, ['c:rwm'], []);
differs(
  'propagation',
  one(`mounts: [${mount('/a', 'rshared')}]`),
  ({ linux }) => linux.rootfsPropagation,
  'rshared',
  undefined,
);
differs(
  'the order of mounts',
  one(`mounts: [${mount('/b')}, ${mount('/a')}]`),
  ({ mounts }) => mounts.map(({ destination }) => destination),
  ['/a', '/b'],
  ['/b', '/a'],
);
differs(
  'the place of a replaced node',
  one(`deviceNodes: [${['a', 'b', 'a'].map((name) => `{path: /absent/${name}, type: p}`)}]`),
  ({ linux }) => linux.devices[0].path,
  '/absent/a',
  '/absent/b',
);
differs(
  'schemata',
  one('intelRdt: {closID: c, memBwSchema: "MB:0=20"}'),
  ({ linux }) => linux.intelRdt,
  { closID: 'c', schemata: ['MB:0=20'] },
  { closID: 'c', memBwSchema: 'MB:0=20' },
);
differs(
  'a user namespace with no mappings',
  {
    ...one(`mounts: [${mount('/a', 'bind')}]`),
    spec: { ...base, linux: { namespaces: [{ type: 'user', path: '/ns' }] } },
  },
  ({ mounts }) => mounts[0].options,
  ['bind', 'idmap'],
  ['bind'],
);
differs(
  'a null mount in another file',
  { files: { 'etc/a.yaml': plain, 'etc/b.yaml': file('mounts: [null]', '0.3.0', 'y') } },
  env,
  ['A=1'],
  REFUSED,
);
differs(
  'too old a version for a device that is not the last',
  {
    files: {
      'etc/a.yaml': file(
        'deviceNodes: [{path: /a, hostPath: /absent, type: p}]}}, {name: y, containerEdits: {env: [A=1]',
        '0.4.0',
      ),
    },
  },
  () => true,
  REFUSED,
  true,
);
