import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { hostNodes, playOurs, playUpstream, written } from '../support/cdi/hosts.ts';
import { scenario } from '../support/cdi/scenarios.ts';
import { tool } from '../support/tools.ts';

const firstSeed = Number(process.env.DAVIT_CDI_SEED ?? 1);
const count = Number(process.env.DAVIT_CDI_REQUESTS ?? 1200);

const byText = (key) => (a, b) => Number(a[key] > b[key]) - Number(a[key] < b[key]);

/** Rewrites the library's spec as plugins/cdi/SPECS.md says that ours differs. cdi-differences pins each. */
const REWRITES = {
  propagation({ mounts = [], linux }) {
    const mode = ['rshared', 'rslave'].find((wanted) =>
      mounts.some(({ options }) => options?.includes(wanted)),
    );
    if (mode) linux.rootfsPropagation = mode;
  },
  schemata({ linux: { intelRdt } }, base) {
    if (!intelRdt || isDeepStrictEqual(intelRdt, base.linux.intelRdt)) return;
    const { l3CacheSchema, memBwSchema, schemata = [] } = intelRdt;
    const lines = [l3CacheSchema, memBwSchema, ...schemata]
      .filter(Boolean)
      .flatMap((text) => text.split('\n'));
    delete intelRdt.l3CacheSchema;
    delete intelRdt.memBwSchema;
    if (lines.length > 0) intelRdt.schemata = lines;
  },
  emptyRules({ linux: { resources } }) {
    if (resources?.devices) resources.devices = resources.devices.filter(({ access }) => access);
  },
};

/** Without the orders and the empty values that mean nothing to a runtime. */
function comparable(spec) {
  const copy = structuredClone(spec);
  const { linux } = copy;
  copy.mounts?.sort(byText('destination'));
  linux.devices?.sort(byText('path'));
  if (linux.intelRdt?.closID === '') delete linux.intelRdt.closID;
  linux.resources = { devices: [], ...linux.resources };
  return copy;
}

function assertParentsFirst({ mounts = [] }) {
  const folders = mounts.map(({ destination }) => destination.replace(/\/?$/, '/'));
  for (const [at, folder] of folders.entries())
    assert.ok(
      !folders.slice(0, at).some((earlier) => earlier !== folder && earlier.startsWith(folder)),
      folder,
    );
}

/** The library's words and ours, for each cause. */
const CAUSES = {
  name: [/invalid CDI device name/, /is not a CDI device name/],
  unresolved: [/unresolvable/, /unknown CDI device|is not a CDI device name|is defined in/],
  noNode: [/failed to stat/, /has no device node/],
  sharedLink: [/linux net device, duplicate/, /netDevices, over all .* twice/],
  wrongType: [/type mismatch/, /the spec says type/],
};

/** Faults in a spec that the library lets pass. */
const MISSED = /for the (hostPath|type) of a|hooks\[\d+\]\.(path must be an absolute|timeout must be above)/;

/** Checks that the same files are broken, and names the difference in SPECS.md that decides this case, if any. */
function excuse({ files }, ours, theirs) {
  if (theirs.refusal?.startsWith('panic')) return ours.broken.length > 0 && 'libraryPanics';
  const isMissed = (path, at) => !theirs.broken.includes(path) && MISSED.test(ours.problems[at]);
  assert.deepEqual(
    ours.broken.filter((path, at) => !isMissed(path, at)),
    theirs.broken,
  );
  if (ours.broken.some(isMissed)) return 'missedFault';
  const unresolved = /^unresolvable CDI devices (.*)/.exec(theirs.refusal ?? '')?.[1].split(', ');
  if (unresolved?.every((name) => name.endsWith('=all')) && !/unknown CDI/.test(ours.refusal)) return 'all';
  const holders = (name) =>
    Object.keys(files).filter((path) => name.split('=').every((part) => files[path].includes(part)));
  const isSettled = (name) => /^etc.* etc.* run/.test(holders(name).sort().join(' '));
  if (unresolved?.every(isSettled) && ours.broken.length === 0) return 'settledConflict';
  return false;
}

test('seeded specs and requests end as they do in the CDI library', async (t) => {
  const nodes = hostNodes();
  const scenarios = Array.from({ length: count }, (_, at) => scenario(firstSeed + at, nodes));
  const requests = scenarios.map(written);
  const upstream = await playUpstream(tool('cdi-oracle'), requests);
  const tally: Record<string, number> = {};
  const note = (what, amount = 1) => {
    tally[what] = (tally[what] ?? 0) + amount;
  };
  const failures: string[] = [];

  for (const [at, request] of requests.entries()) {
    const [ours, theirs] = [await playOurs(request), upstream[at]];
    try {
      note('files', request.paths.length);
      note('brokenFiles', ours.broken.length);
      const excused = excuse(scenarios[at], ours, theirs);
      if (excused) note(excused);
      else if (theirs.refusal) {
        const [cause, [, words]] = Object.entries(CAUSES).find(([, [said]]) => said.test(theirs.refusal));
        // The library checks all links before any node; we stop at the first device with a fault.
        const isNodeFirst = cause === 'sharedLink' && /CDI device node/.test(ours.refusal);
        if (!isNodeFirst) assert.match(ours.refusal ?? 'accepted', words);
        note(cause);
      } else {
        assert.equal(ours.refusal, undefined);
        const [actual, expected] = [comparable(ours.spec), comparable(theirs.spec)];
        if (isDeepStrictEqual(actual, expected)) note('withNoRewrite');
        for (const rewrite of Object.values(REWRITES)) rewrite(expected, request.spec);
        assert.deepEqual(actual, expected);
        if (!isDeepStrictEqual(ours.spec.mounts, request.spec.mounts)) assertParentsFirst(ours.spec);
        note('accepted');
      }
    } catch (error) {
      failures.push(`seed ${firstSeed + at}: ${error.message}\nthe library: ${theirs.refusal ?? 'accepted'}`);
    }
  }

  t.diagnostic(JSON.stringify(tally));
  assert.equal(failures.length, 0, failures.slice(0, 12).join('\n'));
  // The comparison is worth only as much as the cases reach.
  for (const cause of Object.keys(CAUSES)) assert.ok(tally[cause] > 0, cause);
  const { all = 0, missedFault = 0, settledConflict = 0, libraryPanics = 0 } = tally;
  assert.ok(all + missedFault + settledConflict + libraryPanics < count / 30);
  assert.ok(tally.accepted > count / 3 && tally.brokenFiles > tally.files / 10);
});
