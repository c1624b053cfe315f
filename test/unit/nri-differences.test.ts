// Each difference in docs/merging.md, shown in upstream's result and in ours.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { applyAdjustment } from '../../core/nri/apply.ts';
import * as nri from '../../proto/gen/nri.ts';
import type { Init } from '../../proto/runtime.ts';
import { DIFFERENCES } from '../support/merge/differences.ts';
import { type Outcome, playOurs, playUpstream } from '../support/merge/hosts.ts';
import { FULL_SPEC, type Scenario, scenario, TARGET } from '../support/merge/scenarios.ts';
import { checkout, tool } from '../support/tools.ts';

const create = (...adjustments: Init<nri.ContainerAdjustment>[]) =>
  scenario(
    'create',
    adjustments.map((adjust) => ({ adjust })),
  );
const update = (resources: Init<nri.LinuxResources>, ignoreFailure = false, containerId = 'other') => ({
  update: [{ containerId, linux: { resources }, ignoreFailure }],
});
const shares = { cpu: { shares: { value: 7n } } };
const limit = { memory: { limit: { value: 7n } } };
const none = undefined;

type Expected = string | RegExp | undefined;

/** A name, a scenario, and for some places what upstream has there and what we have. */
const PINS: [string, Scenario, Record<string, [Expected, Expected]>][] = [
  [
    'Removed variable or device',
    create({ env: [{ key: '-A' }], linux: { devices: [{ path: '-/dev/a' }] } }),
    { 'spec.env[A]': ['"spec"', none], 'spec.devices[/dev/a]': [/major:1/, none] },
  ],
  [
    'Removed map key',
    create({ annotations: { '-one': '' }, linux: { sysctl: { '-net.a': '' }, netDevices: { '-eth1': {} } } }),
    {
      'seen.1.annotations[one]': ['"spec"', none],
      'seen.1.sysctl[net.a]': ['"spec"', none],
      'seen.1.netDevices[eth1]': [/spec/, none],
    },
  ],
  [
    'Map key removed and set',
    create({ annotations: { '-one': '', one: 'x' } }),
    { 'adjust.annotations[one]': ['removed and "x"', '"x"'] },
  ],
  [
    'Take-over after a removal',
    create(
      { env: [{ key: 'B' }] },
      { env: [{ key: '-B' }] },
      { env: [{ key: '-B' }, { key: 'B', value: 'x' }] },
    ),
    { refusal: [/"30-c" and "20-b" both tried to set Env B/, none], 'spec.env[B]': [none, '"x"'] },
  ],
  [
    'Args marker alone',
    create({ args: [''] }),
    { 'seen.1.args': [none, '["sh"]'], 'spec.args': ['["sh"]', '["sh"]'] },
  ],
  [
    'Replaced rlimit or huge page limit',
    create({
      rlimits: [{ type: 'RLIMIT_NOFILE', hard: 2n, soft: 1n }],
      linux: { resources: { hugepageLimits: [{ pageSize: '2MB', limit: 1n }] } },
    }),
    {
      'spec.rlimits[RLIMIT_NOFILE]': ['{hard:9,soft:8} and {hard:2,soft:1}', '{hard:2,soft:1}'],
      'seen.1.resources.hugepageLimits[2MB]': ['{limit:0} and {limit:1}', '{limit:1}'],
    },
  ],
  [
    'RDT unseen',
    create({ linux: { rdt: { closId: { value: 'x' } } } }),
    { 'seen.1.rdt.closId': ['{value:"spec"}', '{value:"x"}'] },
  ],
  [
    'RDT removed and set',
    create({ linux: { rdt: { remove: true, closId: { value: 'x' } } } }),
    { 'spec.intelRdt.schemata': ['["L3:0=f"]', none], 'spec.intelRdt.closID': ['"x"', '"x"'] },
  ],
  [
    'Memory fields',
    create({ linux: { resources: { memory: { limit: { value: 7n }, reservation: { value: 3n } } } } }),
    { 'spec.resources.memory.swap': ['7', '8192'], 'spec.resources.memory.reservation': [none, '3'] },
  ],
  [
    'Unlimited pids',
    create({ linux: { resources: { pids: { limit: -1n } } } }),
    { 'spec.resources.pids': ['{limit:50}', '{limit:-1}'] },
  ],
  [
    'Seccomp errno',
    create({ linux: { seccompPolicy: { defaultAction: 'SCMP_ACT_ERRNO', defaultErrno: { value: 38 } } } }),
    { 'spec.seccomp': ['{defaultAction:"SCMP_ACT_ERRNO"}', /defaultErrnoRet:38/] },
  ],
  [
    'Pids in an update',
    scenario('stop', [update({ pids: { limit: 9n } })]),
    { 'update[other].resources.pids': [none, '{limit:9}'] },
  ],
  [
    'Pids in an update',
    scenario('update', [update(shares, false, TARGET), update(limit, false, TARGET)], {
      resources: { pids: { limit: 9n } },
    }),
    { refusal: [/both tried to set PidsLimit/, none] },
  ],
  [
    'Device rules in an update',
    scenario('stop', [update({ devices: [{ allow: true, access: 'r' }] })]),
    { 'update[other].resources.devices': [none, '[{access:"r",allow:true}]'] },
  ],
  [
    'Discarded update',
    scenario('stop', [update(shares), update({ ...limit, ...shares }, true), update(limit)]),
    {
      refusal: [/"30-c" and "20-b" both tried to set MemLimit/, none],
      'update[other].resources.memory.limit': [none, '{value:7}'],
    },
  ],
  [
    'Empty update',
    scenario('stop', [update(shares, true), update({})]),
    { 'update[other].ignoreFailure': [none, 'true'] },
  ],
  [
    'Removed sysctl and the validator',
    {
      ...create({ linux: { sysctl: { '-net.a': '' } } }),
      validator: { enable: true, reject_sysctl_adjustment: true },
    },
    { rejected: [none, 'true'], 'spec.sysctl[net.a]': [none, none] },
  ],

  [
    'Update without resources',
    scenario('update', [{ update: [{ containerId: TARGET }] }], { resources: limit }),
    { 'update[target].resources.memory.limit': [none, '{value:7}'] },
  ],

  // The random sets hold none of these.
  [
    'Malformed key or command',
    create({ env: [{ key: 'B=C', value: 'x' }] }),
    { 'spec.env[B]': ['"C=x"', none], refusal: [none, /10-a gave env the invalid key "B=C"/] },
  ],
  ['Malformed key or command', create({ annotations: { '': 'x' } }), { refusal: [none, /invalid key ""/] }],
  [
    'Malformed key or command',
    create({ args: ['', '', 'x'] }),
    { 'spec.args': ['["","x"]', none], refusal: [none, /command is empty/] },
  ],
  [
    'Device with its own rule',
    create({
      linux: {
        devices: [{ path: '/dev/b', type: 'c', major: 7n, minor: 1n }],
        resources: {
          devices: [{ allow: true, type: 'c', major: { value: 7n }, minor: { value: 1n }, access: 'r' }],
        },
      },
    }),
    {
      'spec.resources.devices': [
        /access:"rw",allow:true/,
        /^\[\{access:"rwm",allow:false\},\{access:"r",[^{]*\]$/,
      ],
    },
  ],
];

const blockio = { linux: { resources: { blockioClass: { value: 'slow' }, rdtClass: { value: 'gold' } } } };
const upstream = await playUpstream(tool('nri-oracle'), [...PINS.map(([, given]) => given), create(blockio)]);

function expect({ facts, refusal }: Outcome, place: string, expected: Expected, host: string): void {
  const actual = place === 'refusal' ? refusal : facts[place];
  if (expected instanceof RegExp) assert.match(actual ?? '', expected, `${host}: ${place} is ${actual}`);
  else assert.equal(actual, expected, `${host}: ${place} is ${actual}`);
}

for (const [at, [name, given, places]] of PINS.entries()) {
  test(`${name}: ${Object.keys(places).join(', ')}`, async () => {
    const ours = await playOurs(given);
    for (const [place, [theirs, mine]] of Object.entries(places)) {
      expect(upstream[at] as Outcome, place, theirs, 'upstream');
      expect(ours, place, mine, 'davit');
    }
  });
}

test('Classes: upstream drops those that it cannot resolve', () => {
  const { facts, refusal } = upstream.at(-1) as Outcome;
  assert.deepEqual(
    [refusal, facts['spec.resources.blockIO'], facts['spec.intelRdt.closID']],
    [none, none, '"spec"'],
  );
  const apply = (given: Init<nri.ContainerAdjustment>) =>
    applyAdjustment(FULL_SPEC, nri.ContainerAdjustment.create(given));
  assert.throws(() => apply(blockio), /blockio_class "slow" cannot be applied/);
  assert.deepEqual(apply({ linux: { resources: { rdtClass: { value: 'gold' } } } }).linux.intelRdt, {
    closID: 'gold',
  });
});

test('every excused difference is pinned, and every pinned one documented', () => {
  const pinned = new Set([...PINS.map(([name]) => name), 'Classes']);
  assert.deepEqual(
    Object.keys(DIFFERENCES).filter((name) => !pinned.has(name)),
    [],
  );
  const page = readFileSync(join(checkout, 'docs/merging.md'), 'utf8');
  assert.deepEqual(
    [...pinned].filter((name) => !page.includes(`| ${name} |`)),
    [],
  );
});
